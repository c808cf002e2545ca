// Package families is the one table of device families. Outside it, the board
// data and a family's own folder, no code chooses by protocol.
package families

import (
	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/avr"
	"github.com/fwpkg/fwpkg/flash/internal/avr/avrsim"
	"github.com/fwpkg/fwpkg/flash/internal/dfu"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfusim"
	"github.com/fwpkg/fwpkg/flash/internal/esp"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espsim"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/pico"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picosim"
	"github.com/fwpkg/fwpkg/flash/internal/probe"
	"github.com/fwpkg/fwpkg/flash/internal/probe/probesim"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/stm32"
	"github.com/fwpkg/fwpkg/flash/internal/stm32/stm32sim"
	"github.com/fwpkg/fwpkg/flash/internal/uf2"
	"github.com/fwpkg/fwpkg/flash/internal/uf2/uf2sim"
)

type simulators = map[boards.Protocol]simchip.Model

// Ports are listed in the order of the rows.
var table = []family.Row{
	{
		Protocols: simulators{boards.STM32USART: stm32sim.Model()},
		Ports:     []*family.PortKind{family.Serial},
		Open:      stm32.Connect,
		CheckLock: stm32.CheckLock,
		AsksChip:  true,
		// The serial adapter is the fixture's, and only the ROM answers on it.
		Arrival: family.Arrival{HidesWhenStarted: true},
	},
	{
		Protocols: simulators{boards.USBDFU: dfusim.Model()},
		Ports:     []*family.PortKind{dfu.Ports},
		Open:      dfu.Connect,
		CheckLock: dfu.CheckLock,
		Arrival:   family.Arrival{ComesWithUnit: true, HidesWhenStarted: true},
	},
	{
		Protocols: simulators{boards.STK500v1: avrsim.STK500v1(), boards.STK500v2: avrsim.STK500v2(), boards.AVR109: avrsim.Caterina()},
		Ports:     []*family.PortKind{family.Serial},
		Open:      avr.Connect,
		// An Arduino has its port on the board, and keeps it while its program runs.
		Arrival: family.Arrival{ComesWithUnit: true},
	},
	{
		Protocols: simulators{boards.ESPROM: espsim.Model()},
		Ports:     []*family.PortKind{family.Serial},
		Open:      esp.Connect,
		AsksChip:  true,
		// The port may be the fixture's, the board's or the chip's own. Asking the ROM suits them all.
		Arrival: family.Arrival{HidesWhenStarted: true},
	},
	{
		Protocols: simulators{boards.GDB: probesim.Model()},
		Ports:     []*family.PortKind{probe.Servers, probe.OpenOCD},
		Open:      probe.Connect,
		// The probe is the fixture's. A program may take the debug pins, and each look would reset it.
		Arrival: family.Arrival{HidesWhenStarted: true, Reenters: true},
	},
	{
		Protocols: simulators{boards.PICOBOOT: picosim.Model()},
		Ports:     []*family.PortKind{pico.Ports, pico.ProgramPorts},
		Open:      pico.Connect,
		AsksChip:  true,
		Arrival:   family.Arrival{ComesWithUnit: true, HidesWhenStarted: true},
	},
	{
		Protocols: simulators{boards.UF2: uf2sim.Model()},
		Ports:     []*family.PortKind{uf2.Ports},
		Open:      uf2.Connect,
		Arrival:   family.Arrival{ComesWithUnit: true, HidesWhenStarted: true},
	},
}
