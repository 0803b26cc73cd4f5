"""What to tell a user whose workers and driver cannot reach each other."""

import socket

import psutil


def network_advice() -> str:
    interfaces = [
        f"{name} ({address.address})"
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET
    ]
    return (
        "The driver and its workers must reach each other in both directions: set `interface` to a "
        f"network that they share. The driver's interfaces are {', '.join(interfaces)}"
    )
