package hex

import (
	"bytes"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// sortSpace is one bank laid out flat. A builder reuses it for every bank that came out of order.
type sortSpace struct {
	data [bankSize]byte
	// present is 1 where data is set, as bytes so that bytes.IndexByte can scan it.
	present [bankSize]byte
}

// sort rewrites the bank in address order, without repeats, in the memory that it has.
func (s *sortSpace) sort(k *bank, unit string) error {
	var conflict error
	k.replay(func(offset int, data []byte, position uint32) {
		present := s.present[offset:][:len(data)]
		for i, later := range data {
			if present[i] != 0 && s.data[offset+i] != later && conflict == nil {
				conflict = problem.BadInput("conflicting-data", "%s %d: puts 0x%02X at 0x%08X, where an earlier %s put 0x%02X",
					unit, position, later, k.base+uint64(offset+i), unit, s.data[offset+i]).
					WithHint("two images may have been pasted into one; link them to separate addresses and build it again")
			}
			present[i] = 1
		}
		copy(s.data[offset:], data)
	})
	if conflict != nil {
		if size := k.wordSize(); size > 0 {
			return problem.BadInput("word-addresses", "%v; the addresses seem to count %d-bit words, not bytes", conflict, 8*size).
				WithHint("have the tool write byte addresses, as hex2000 does with --byte; a file for an FPGA's memory is not firmware for a chip")
		}
		return conflict
	}
	k.runs = s.takeRuns(k.top)
	k.replay(func(offset int, data []byte, _ uint32) { copy(data, s.data[offset:]) })
	return nil
}

// wordSize is how many bytes an address seems to stand for, if most records
// start a half, a third, a quarter or an eighth of the way into the one before.
func (k *bank) wordSize() int {
	runs := slices.Concat(k.runs.blocks()...)
	for _, size := range []int{2, 3, 4, 8} {
		steps := 0
		for i, next := range runs[1:] {
			if size*(int(next.first)-int(runs[i].first)) == runs[i].len() {
				steps++
			}
		}
		// A single overlap may be chance, unless the two records are alike.
		if 2*steps >= len(runs)-1 && steps > 1 || steps == 1 && len(runs) == 2 && runs[0].len() == runs[1].len() {
			return size
		}
	}
	return 0
}

// takeRuns turns present into runs, and clears it.
func (s *sortSpace) takeRuns(top int) (runs pile[run]) {
	for end := 0; end < top; {
		start := end + bytes.IndexByte(s.present[end:top], 1)
		end = top
		if length := bytes.IndexByte(s.present[start:top], 0); length >= 0 {
			end = start + length
		}
		clear(s.present[start:end])
		runs.push(runBlock, run{first: uint16(start), last: uint16(end - 1)})
	}
	return runs
}
