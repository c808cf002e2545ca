package probe

import (
	"encoding/json"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestPortsAreTakenApart(t *testing.T) {
	for text, place := range map[string]string{
		"gdb::3333": "gdb:localhost:3333", "GDB:127.0.0.1:03333": "gdb:localhost:3333", "gdb:[::1]:1337": "gdb:localhost:1337",
		"gdb:COM3": "gdb:COM3", "gdb:./by-path/usb-0:2:1": "gdb:./by-path/usb-0:2:1",
		"gdb": "", "gdb:localhost": "", "gdb:3333": "", "gdb:localhost:0": "", "gdb:localhost:65536": "", "gdb:tcp://localhost:3333": "",

		"openocd:a.cfg,my dir/b.cfg": "openocd:a.cfg,my dir/b.cfg", `openocd:C:\a.cfg,serial=06:7f_a-1.2`: "openocd:serial=06:7f_a-1.2",
		"openocd": "", "openocd:serial=1": "", "openocd:a.cfg,speed=4": "", "openocd:a.cfg,serial=1,serial=2": "", "openocd:a};echo {b": "",
	} {
		scheme := Servers.Scheme
		if strings.HasPrefix(text, "openocd") {
			scheme = OpenOCD.Scheme
		}
		if address, err := scheme.Parse(text); problem.Is(err, "bad-port") != (place == "") || err == nil && address.Place() != place {
			t.Errorf("%s gives %v, %v", text, address, err)
		}
	}
}

func TestNoNameCanBeAPathOrTcl(t *testing.T) {
	address := openOCDAddress{scripts: []string{"a.cfg"}}
	for _, name := range []string{"../x", "/x", `..\x`, "a/b", "x.cfg/..", "a b", "a;b", "a\n", "[a]", "$a", "a}", `"a`, "-a", "~", strings.Repeat("a", 65)} {
		if _, err := parseOpenOCD("openocd:a.cfg,serial=" + name); !problem.Is(err, "bad-port") {
			t.Errorf("the serial number %q gives %v", name, err)
		}
		for _, probe := range []boards.Probe{{Target: name}, {Target: "stm32f1x", DualBankTarget: name}} {
			content, _ := json.Marshal(map[string]any{"inherits": "bluepill", "probe": probe})
			_, fromFile := boards.Parse("board.json", content)
			_, fromProgram := address.arguments(&boards.Board{Probe: probe})
			if !problem.Is(fromFile, "bad-board") || !problem.Is(fromProgram, "bad-board") {
				t.Errorf("%+v gives %v and %v", probe, fromFile, fromProgram)
			}
		}
	}
}

func TestOpenOCDIsToldTheTargetAndTheProbe(t *testing.T) {
	address, _ := parseOpenOCD("openocd:a.cfg,serial=0671FF")
	for name, target := range map[string]string{"bluepill": "stm32f1x", "stm32h743xi": "stm32h7x_dual_bank", "stm32h750vb": "stm32h7x", "nrf52840": "nrf52"} {
		board, _ := boards.Find(name)
		arguments, err := address.(openOCDAddress).arguments(board)
		if all := strings.Join(arguments, " "); err != nil || !strings.Contains(all, "target/"+target+".cfg") || !strings.Contains(all, "adapter serial {0671FF}") {
			t.Errorf("%s gives %q, %v", name, arguments, err)
		}
	}
}

func TestEverySTM32HasAStockTarget(t *testing.T) {
	for _, board := range boards.All() {
		if board.Speaks(boards.STM32USART) && (!board.Speaks(boards.GDB) || board.Probe.Target == "" && board.ChipID != 0) {
			t.Errorf("%s has %v and %+v", board.Name, board.Protocols, board.Probe)
		}
	}
}

type plugged struct {
	host.Host
	ports []serial.Info
}

func (p plugged) List() ([]serial.Info, error) { return p.ports, nil }

func TestOnlyTheFirstPortOfAProbeIsListed(t *testing.T) {
	probes, _ := listProbes(plugged{ports: []serial.Info{
		{Name: "ttyACM10", USB: blackMagic, SerialNumber: "B"}, {Name: "ttyACM0"},
		{Name: "ttyACM1", USB: blackMagic, SerialNumber: "A"}, {Name: "ttyACM2", USB: blackMagic, SerialNumber: "A"},
		{Name: "ttyACM9", USB: blackMagic, SerialNumber: "B"},
	}})
	if !slices.EqualFunc(probes, []string{"gdb:ttyACM1", "gdb:ttyACM9"}, func(port family.Port, name string) bool { return port.Name == name }) {
		t.Errorf("got %+v", probes)
	}
}

// To a station, a server that turns its client away is an empty fixture.
func TestAServerThatHangsUp(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if client, err := listener.Accept(); err == nil {
			_ = client.Close()
		}
	}()
	address, _ := parseServer("gdb:" + listener.Addr().String())
	opened, err := Connect(t.Context(), family.Endpoint{Host: host.System(), Board: new(boards.Board), Address: address})
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Device.Close()
	if _, err := opened.Device.Identify(t.Context()); !problem.Is(err, "no-answer") || !strings.Contains(err.Error(), "hung up") {
		t.Errorf("got %v", err)
	}
}
