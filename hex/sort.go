package hex

import (
	"bytes"

	"github.com/fwpkg/fwpkg/internal/base/problem"
)

// sortSpace is one bank laid out flat. A builder reuses it for every bank that came out of order.
type sortSpace struct {
	data [bankSize]byte
	// present is 1 where data is set, as bytes so that bytes.IndexByte can scan it.
	present [bankSize]byte
	runs    []run
}

// sort rewrites the bank's pile in address order, without repeats, and returns
// its new runs, which are valid until the next call.
func (s *sortSpace) sort(k *bank, unit string) ([]run, error) {
	var conflict error
	k.replay(k.runs.blocks(), func(offset int, data []byte, position uint32) {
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
		return nil, conflict
	}
	s.takeRuns(k.top)
	k.replay([][]run{s.runs}, func(offset int, data []byte, _ uint32) { copy(data, s.data[offset:]) })
	return s.runs, nil
}

// takeRuns turns present into runs, and clears it.
func (s *sortSpace) takeRuns(top int) {
	s.runs = s.runs[:0]
	for end := 0; end < top; {
		start := end + bytes.IndexByte(s.present[end:top], 1)
		end = top
		if length := bytes.IndexByte(s.present[start:top], 0); length >= 0 {
			end = start + length
		}
		clear(s.present[start:end])
		s.runs = append(s.runs, run{first: uint16(start), last: uint16(end - 1)})
	}
}
