package convert

import (
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// inherit carries over what bare files say beside their data. The UF2 family
// and the USB identity keep a file off the wrong device, so they must agree.
func (o *Output) inherit(operands []*operand.Operand, offset int64) error {
	given, container := o.Write.Container, &o.Write.Container
	isDFU := o.Write.Format == hex.DFU || o.Write.Format == hex.DfuSe
	for _, loaded := range operands {
		file := loaded.File
		if file == nil {
			continue
		}
		if o.Write.Format == hex.UF2 && given.Family == 0 && file.Family != 0 {
			if container.Family != 0 && container.Family != file.Family {
				return problem.Refused("wrong-chip", "%s is for the UF2 family 0x%08X, and an earlier input for 0x%08X", loaded.Name, file.Family, container.Family).
					WithHint("check the inputs, or name the family with --family")
			}
			container.Family = file.Family
		}
		if isDFU && given.USB == nil && file.USB != nil {
			if earlier := container.USB; earlier != nil && (earlier.Vendor != file.USB.Vendor || earlier.Product != file.USB.Product) {
				return problem.Refused("wrong-chip", "%s is for the USB device %04x:%04x, and an earlier input for %04x:%04x",
					loaded.Name, file.USB.Vendor, file.USB.Product, earlier.Vendor, earlier.Product).
					WithHint("check the inputs, or name the device with --usb")
			}
			container.USB = file.USB
		}
		for _, target := range file.Targets {
			target.Ranges = movedSet(target.Ranges, offset)
			container.Targets = append(container.Targets, target)
		}
	}
	if o.Write.Format == hex.UF2 && container.Family == 0 {
		o.warnf("the file has no UF2 family, and many bootloaders then ignore it without a word; name one with --family")
	}
	return nil
}
