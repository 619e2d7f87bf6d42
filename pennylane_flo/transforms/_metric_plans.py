from pennylane.exceptions import DeviceError
def planned_metric(*a): raise DeviceError("x")
