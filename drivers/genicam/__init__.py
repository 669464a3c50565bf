"""GenICam cameras (GigE Vision, USB3 Vision, CoaXPress), through harvesters and a GenTL producer."""

from .camera import open_camera
from .discovery import FoundCamera, find_producers, list_cameras

__all__ = ["FoundCamera", "find_producers", "list_cameras", "open_camera"]
