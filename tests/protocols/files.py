"""Changes the entries of a stored file."""

import json

import numpy as np


def rewrite(path, header=None, **arrays):
    with np.load(path, allow_pickle=False) as file:
        contents = dict(file)
    contents["header"] = json.dumps(json.loads(str(contents["header"])) | (header or {}))
    np.savez(path, **contents | arrays)
