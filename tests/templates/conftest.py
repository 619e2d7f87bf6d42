import pennylane as qp
import pytest


@pytest.fixture(params=["classic", "graph"])
def decomposition_system(request):
    with qp.decomposition.toggle_graph_ctx(request.param == "graph"):
        yield
