# The .deb that `make dist` builds. cmd/internal/tools/dist appends the list of files.
name: fwpkg
version: ${VERSION}
arch: ${ARCH}
section: devel
priority: optional
maintainer: The fwpkg authors
homepage: https://github.com/fwpkg/fwpkg
description: |
  stamp, package, compose and flash firmware
  fwpkg stamps versions, checksums and serial numbers into firmware images,
  keeps them as immutable packages, and flashes microcontrollers over serial
  and USB DFU, at the bench or on a production line.
suggests:
  - git
scripts:
  postinstall: packaging/postinstall.sh
