"""One package for each kind of device. Only `services.devices` loads them."""
