package hex_test

import (
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
)

// Read an Intel HEX file, put a version after its data, and write it as S-records.
func Example() {
	const text = ":020000040800F2\n:0400000001020304F2\n:00000001FF\n"
	file, err := hex.Read(strings.NewReader(text), "app.hex", hex.ReadOptions{})
	if err != nil {
		log.Fatal(err)
	}
	if err := file.Image.Add(0x08000004, []byte{1, 4, 0}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(file.Format.Title(), file.Image.Ranges())
	if err := hex.Write(os.Stdout, file.Image, hex.WriteOptions{Format: hex.SRecord}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// Intel HEX 0x08000000..0x08000007
	// S0030000FC
	// S30C0800000001020304010400DC
	// S5030001FB
	// S70500000000FA
}
