package main

import (
	"cmp"
	"context"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func devicesCommand() *cli.Command {
	return &cli.Command{
		Name: "devices", Group: groupDevices,
		Summary: "list the serial ports, USB bootloaders and UF2 drives",
		Description: `The first column is what --port takes. No serial port is opened, so no board is
reset. The likely board is a guess from the USB identity; 'fwpkg identify' asks
the chip.`,
		Examples: []string{"fwpkg devices", "fwpkg devices --json"},
		Run: func(ctx context.Context, call *cli.Call) (cli.Result, error) {
			ports, err := connect.List(ctx)
			for _, failure := range problem.List(err) {
				// Half a list still helps whoever needs only that half.
				call.Warn(failure.Error())
				if failure.Hint() != "" {
					call.Notef("%s", failure.Hint())
				}
			}
			list := deviceList{Devices: []listedDevice{}}
			for _, port := range ports {
				list.Devices = append(list.Devices, listedDevice{port, append([]string{}, port.LikelyBoards()...)})
			}
			return list, nil
		},
	}
}

type deviceList struct {
	Devices []listedDevice `json:"devices"`
}

type listedDevice struct {
	connect.Port
	LikelyBoards []string `json:"likely_boards"`
}

func (l deviceList) Render(out *cli.Printer) {
	if len(l.Devices) == 0 {
		out.Linef("no serial port, USB bootloader or UF2 drive is plugged in; --port sim needs none")
		return
	}
	rows := [][]string{{"PORT", "KIND", "USB", "PATH", "LIKELY BOARD", "PRODUCT", "SERIAL NUMBER"}}
	for _, device := range l.Devices {
		kind, id := device.Kind, ""
		if device.RunTime {
			kind += ", running its program"
		}
		if device.USB != (boards.USBID{}) {
			id = device.USB.String()
		}
		row := []string{device.Name, kind, id, device.Path, commaList(device.LikelyBoards), device.Product, device.SerialNumber}
		for i, cell := range row {
			row[i] = cmp.Or(cell, "-")
		}
		rows = append(rows, row)
	}
	out.Table("", rows)
}
