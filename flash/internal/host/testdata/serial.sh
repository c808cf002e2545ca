# The steps of TestSerialPortsUnderTheKernel, which says what is in each socket.
stm32='fwpkg flash app.bin@0x08000000 --board stm32f103xb'

step default $stm32 --port "$(tty 1)"
step inverted $stm32 --port "$(tty 2)" --reset reset=-dtr,boot=rts
step none $stm32 --port "$(tty 3)" --reset none
step unanswered $stm32 --port "$(tty 4)" --reset reset=-dtr,boot=rts

# The adapter is as an STM32's flash leaves it. Two monitors open it afterwards.
stty -F "$(tty 5)" -hupcl
step uno fwpkg flash app.bin@0 --board uno --port "$(tty 5)"
: <"$(tty 5)"
: <"$(tty 5)"

# The first fwpkg stands still in mid-flash, however long the second takes.
fwpkg flash large.bin@0x08000000 --board stm32f103xb --port "$(tty 6)" --no-start >first.log 2>&1 &
first=$!
await grep -q ' 6 sent 258 ' rig.log
kill -STOP $first
step second $stm32 --port "$(tty 6)"
kill -CONT $first
step first finish $first first.log

step leonardo as dialout fwpkg flash app.bin@0 --board leonardo
await grep -qx 8036 /sys/bus/usb/devices/1-7/idProduct

step stalled python3 -IS -c '
import os, pty, sys, termios
master, slave = pty.openpty()
os.set_inheritable(master, True)
os.set_inheritable(slave, True)
termios.tcflow(slave, termios.TCOOFF)
os.execvp("fwpkg", sys.argv[1:] + ["--port", os.ttyname(slave)])' $stm32
