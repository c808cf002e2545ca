# The steps of TestUSBUnderTheKernel, which says what is in each socket.
dfuse='fwpkg flash app.bin@0x08000000 --board stm32f407xg'
plain='fwpkg flash app.bin@0 --board dfu'

step devices as users fwpkg devices
step stranger as users $dfuse --port usb:1-1
step dfuse as plugdev $dfuse --port usb:1-1
step plain as plugdev $plain --port usb:1-2

step program-shut as plugdev $plain --port usb:1-3
step detaches $plain --port usb:1-3
step needs-reset $plain --port usb:1-4

step pulled $dfuse --port usb:1-5
rig plug 5
step replugged $dfuse --port usb:1-5 --wait

$dfuse --port usb:1-6 >hung.log 2>&1 &
hung=$!
await grep -q ' 6 control .* silence' rig.log
kill -INT $hung
step hung finish $hung hung.log

step pro-micro udevadm info "$(tty 7)"
step other-adapter eval 'udevadm info "$(tty 8)" | grep ID_MM_'
