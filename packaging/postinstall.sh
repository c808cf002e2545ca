#!/bin/sh
# Makes the udev rules count from the next time that a board is plugged in.
# A container has no udev, which is no reason to fail the installation.
udevadm control --reload-rules >/dev/null 2>&1 || true
