//go:build linux

package page

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
)

var screenshots = flag.String("screenshots", "", "write pictures of the page into this `folder`")

type browser struct {
	*testing.T
	ctx context.Context
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Tool(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, closeAllocator := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { closeTab(); closeAllocator(); cancel() })
	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(1366, 768))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	check(b, chromedp.Do(b.ctx, steps...))
}

func (b browser) evaluate(expression string) string {
	b.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	check(b, err)
	return text
}

// sees waits until an element shows a text. Hidden text does not count.
func (b browser) sees(selector, want string) {
	b.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		got := b.evaluate(fmt.Sprintf("(e => e?.checkVisibility() ? e.innerText : '')(document.querySelector(%q))", selector))
		if strings.Contains(got, want) {
			return
		} else if time.Now().After(deadline) {
			b.Fatalf("%s shows %q, want %q", selector, got, want)
		}
	}
}

// scans types as a scanner does: into whatever has the focus.
func (b browser) scans(text string) { b.do(chromedp.KeyEvent(text + "\r")) }

func (b browser) photograph(name string) {
	if *screenshots != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		check(b, err)
		check(b, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
	}
}

func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	const name, label, key = `<img src=x onerror="document.title='run'">`, "<b>&amp;</b>", "a-secret-device-key"
	folder := t.TempDir()
	quoted, _ := json.Marshal(name)
	check(t, os.WriteFile(filepath.Join(folder, "keys.csv"), []byte("key\n"+key+"1\n"+key+"2\n"+key+"3\n"), 0o644))
	check(t, os.WriteFile(filepath.Join(folder, "fwpkg.json"), fmt.Appendf(nil, `{
		"id": "app", "name": %s, "description": "Test", "version": "2.1.0", "variant": "release", "board": "stm32f103xb",
		"artifacts": [{"file": "app.hex", "empty": true,
			"regions": {"v": {"start": "0x08000000", "length": 4}, "key": {"start": "0x08000004", "length": 32}},
			"traceability": {"v": {"format": "u32", "value": 1, "region": "v"}, "key": {"format": "string", "value": "${unit.key}", "region": "key"}}}]}`, quoted), 0o644))
	start := func(address string) *stationtest.Process {
		return stationtest.Start(t, folder, "--label", "<.*|L.*", "--csv", "keys.csv", "--secret", "key", "--listen", address, "--token", token,
			"--slot", "A=sim", "--slot", "B=sim,chip=stm32g071xb", "--slot", "C=sim,pause")
	}
	line := start("0")
	address := line.AwaitReady()
	b.do(chromedp.Navigate(address))
	b.sees("body", "needs its token")
	b.do(chromedp.Navigate(address + "?token=" + token))
	b.sees("h1", name)
	b.sees("h1", "2.1.0")
	b.sees(".tile.chosen", "WAITING")

	b.scans("junk<i>")
	b.sees("#answer", `"junk<i>" does not match`)
	b.do(chromedp.Click(chromedp.CSS("h1"))) // takes the focus from the field
	b.scans(label)
	b.sees(".tile.passed", "PASS")
	b.sees(".tile.passed", label)
	b.sees("#recent", label)
	b.scans("L2")
	b.sees(".tile.failed .word", "FAIL")
	b.sees(".tile.failed .cause", "board for this product")
	b.sees(".tile.failed .hint", "the board aside")
	b.sees("#causes", "stm32g071xb")
	b.sees("#yield", "50.0%")
	b.scans("L3")
	b.sees(".tile.working", "not remove")
	b.do(chromedp.Click(chromedp.CSS(".tile.failed button")))
	b.sees("#prompt", "slot B")
	b.photograph("scan")
	if got := b.evaluate(`document.querySelectorAll("img, b, i").length`); got != "0" {
		t.Errorf("text became %s elements", got)
	}
	if got := b.evaluate(`performance.getEntriesByType("resource").filter(r => !r.name.startsWith(location.origin)).length`); got != "0" {
		t.Errorf("%s things came from elsewhere", got)
	}
	if strings.Contains(b.evaluate("JSON.stringify(view)")+line.Said(), key) {
		t.Error("the secret reached the page or the log")
	}

	// A frozen station is as silent as a pulled cable.
	check(t, line.Process.Signal(syscall.SIGSTOP))
	b.sees("#curtain", "NO CONNECTION")
	b.photograph("lost")
	if text := b.evaluate("document.body.innerText"); strings.Contains(text, "PASS") {
		t.Errorf("a verdict shows without the station: %s", text)
	}
	line.Kill()
	start(strings.Trim(strings.TrimPrefix(address, "http://"), "/"))
	b.sees(".tile.chosen", "WAITING")
	b.scans("L4")
	b.sees(".tile.passed", "L4")
	b.scans("A")
	b.scans("L5")
	b.sees("#curtain", "STATION STOPPED")
	b.sees("#curtain", "rows of keys.csv are used up")
	b.sees("#curtain-slots", "A: not flashed")
	b.photograph("stopped")
}

func TestOnlyAVerifiedUnitThatIsThereSaysPass(t *testing.T) {
	t.Parallel()
	b, folder := newBrowser(t), t.TempDir()
	board, err := boards.Find("stm32f103xb")
	check(t, err)
	chip, err := sim.New(board, sim.Options{})
	check(t, err)
	cable, err := chip.Serve()
	check(t, err)
	t.Cleanup(func() { _ = cable.Close() })
	port := filepath.Join(folder, "port")
	check(t, os.Symlink(cable.Path(), port))
	line := stationtest.Start(t, folder, stationtest.Blinky(t), "--slot", "A="+port, "--serial", "SN{n}", "--listen", "0")
	b.do(chromedp.Navigate(line.AwaitReady()))
	b.sees(".tile.passed", "PASS")
	check(t, os.Remove(port))
	b.sees(".tile.waiting", "Last unit has gone:\nSN1 (passed)")

	check(t, os.WriteFile(filepath.Join(folder, "fwpkg.json"), []byte(`{
		"id": "app", "name": "App", "description": "Test", "version": "2.1.0", "variant": "release", "board": "dfu-256k",
		"artifacts": [{"file": "app.hex", "empty": true, "regions": {"s": {"start": 0, "length": 8}},
			"traceability": {"s": {"format": "string", "value": "${unit.serial}", "region": "s"}}}]}`), 0o644))
	line = stationtest.Start(t, folder, "--port", "sim,no-upload", "--port", "sim,no-upload", "--serial", "SN{n}", "--trigger", "key", "--listen", "0")
	b.do(chromedp.Navigate(line.AwaitReady()))
	b.sees(".tile", "WAITING")
	b.scans("1")
	b.sees(".tile.written", "NOT VERIFIED")
	b.sees("#recent", "WRITTEN")
	b.sees("#unverified", "1")
	b.photograph("written")
	if text := b.evaluate("document.body.innerText"); strings.Contains(text, "PASS") {
		t.Errorf("a unit that was not read back shows as a pass: %s", text)
	}
}

// TestEveryTileFits also takes the picture in the documentation.
func TestEveryTileFits(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	for slots, counts := range map[int][2]string{6: {"2 / 500", "66.6%"}, 32: {"20 / 500", "80.0%"}} {
		args := []string{stationtest.Blinky(t), "--variant", "release", "--serial", "SN{n:06}", "--end", "5000", "--listen", "0",
			"--station", "line-1", "--operator", "day shift", "--trigger", "key", "--order", "PO-17", "--quantity", "500",
			"--test", `test "$FWPKG_SLOT" != 3 || exec sleep 240`, "--command-timeout", "1h"}
		for i := range slots {
			args = append(args, "--port", []string{"sim", "sim,pause=3", "sim", "sim,stuck-bit", "sim", "sim"}[i%6])
		}
		line := stationtest.Start(t, t.TempDir(), args...)
		b.do(chromedp.EmulateViewport(1366, 768), chromedp.Navigate(line.AwaitReady()))
		b.sees(".tile", "WAITING")
		for i := 1; i < slots; i++ {
			b.evaluate(fmt.Sprintf("enter('%d')", i))
		}
		b.sees("#order", counts[0])
		b.sees("#yield", counts[1])
		b.sees(".tile.testing", "TESTING")
		b.everyTileFits(fmt.Sprint("slots-", slots))
		if slots == 6 {
			b.do(chromedp.EmulateViewport(800, 480))
			b.everyTileFits("small")
		}
		line.Kill()
	}
}

// everyTileFits asks that each verdict and each serial number is whole and on the screen.
func (b browser) everyTileFits(name string) {
	b.Helper()
	b.evaluate("arrange()")
	b.photograph(name)
	cutOff := b.evaluate(`[...document.querySelectorAll(".word, .unit:not(:empty)")].filter(part => {
		const box = part.getBoundingClientRect(), face = part.closest(".face").getBoundingClientRect();
		return !part.checkVisibility() || part.scrollWidth > part.clientWidth || box.bottom > face.bottom || face.bottom > innerHeight;
	}).map(part => part.textContent)`)
	if cutOff != "" {
		b.Errorf("%s: these are cut off: %s", name, cutOff)
	}
}
