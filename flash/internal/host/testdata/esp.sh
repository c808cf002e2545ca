# 1: an ESP32 behind an adapter. 2: an ESP32-C3 on its own USB-Serial/JTAG port.
step adapter fwpkg flash app.bin@0x10000 --board esp32 --port "$(tty 1)"
step devices fwpkg devices
step own fwpkg flash app.bin@0x10000 --board esp
