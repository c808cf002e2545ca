package hex_test

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// TestMain seeds the property tests; -rapid.seed=0 explores instead.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// model is an image at its plainest.
type model map[uint64]byte

func (m model) write(s hex.Segment) {
	for i, b := range s.Data {
		m[s.Address+uint64(i)] = b
	}
}

func (m model) fill(r region.Range, value byte) {
	for address := r.Start; address < r.End; address++ {
		if _, ok := m[address]; !ok {
			m[address] = value
		}
	}
}

func (m model) conflicts(other model) region.Set {
	var differing []region.Range
	for address, b := range other {
		if own, ok := m[address]; ok && own != b {
			differing = append(differing, region.Span(address, 1))
		}
	}
	return region.NewSet(differing...)
}

func (m model) check(t tester, image *hex.Image) {
	t.Helper()
	var segments []hex.Segment
	var data []byte
	for _, address := range slices.Sorted(maps.Keys(m)) {
		if n := len(segments); n == 0 || segments[n-1].Range().End != address {
			segments = append(segments, hex.Segment{Address: address})
		}
		last := &segments[len(segments)-1]
		last.Data, data = append(last.Data, m[address]), append(data, m[address])
	}
	same := func(a, b hex.Segment) bool { return a.Address == b.Address && bytes.Equal(a.Data, b.Data) }
	if got := image.Segments(); !slices.EqualFunc(got, segments, same) {
		t.Fatalf("got %v, want %v", got, segments)
	}
	if image.Size() != uint64(len(m)) || image.SHA256() != sha256.Sum256(data) || image.Bounds() != image.Ranges().Bounds() {
		t.Fatalf("the size, hash or bounds disagree with %v", segments)
	}
}

func TestImageAgainstMap(t *testing.T) {
	t.Parallel()
	// Few addresses and values make overlaps, equal and not, common.
	segments := rapid.Custom(func(t *rapid.T) hex.Segment {
		return hex.Segment{Address: rapid.Uint64Range(0, 200).Draw(t, "address"), Data: rapid.SliceOfN(rapid.ByteMax(1), 0, 24).Draw(t, "data")}
	})
	ranges := rapid.Custom(func(t *rapid.T) region.Range {
		return region.Range{Start: rapid.Uint64Range(0, 250).Draw(t, "start"), End: rapid.Uint64Range(0, 250).Draw(t, "end")}
	})
	rapid.Check(t, func(t *rapid.T) {
		image, want := new(hex.Image), model{}
		clone, cloneWant := new(hex.Image), model{}
		merged := func(added model, err error) {
			conflicts := want.conflicts(added)
			if problem.Is(err, "overlap") != (len(conflicts) > 0) {
				t.Fatalf("got %v for conflicts at %v", err, conflicts)
			}
			if err == nil {
				maps.Copy(want, added)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				s := segments.Draw(t, "segment")
				must(t, image.Write(s.Address, s.Data))
				want.write(s)
				clear(s.Data) // the image has its own copy
			},
			"add": func(t *rapid.T) {
				s, added := segments.Draw(t, "segment"), model{}
				added.write(s)
				merged(added, image.Add(s.Address, s.Data))
			},
			"merge": func(t *rapid.T) {
				if got := image.Conflicts(clone); !slices.Equal(got, want.conflicts(cloneWant)) {
					t.Fatalf("conflicts at %v, want %v", got, want.conflicts(cloneWant))
				}
				merged(cloneWant, image.Merge(clone))
			},
			"fill": func(t *rapid.T) {
				r := ranges.Draw(t, "range")
				must(t, image.Fill(r, 7))
				want.fill(r, 7)
			},
			"crop or remove": func(t *rapid.T) {
				r, inside := ranges.Draw(t, "range"), rapid.Bool().Draw(t, "inside")
				if inside {
					image.Remove(r)
				} else {
					image.Crop(r)
				}
				maps.DeleteFunc(want, func(address uint64, _ byte) bool { return r.Contains(address) == inside })
			},
			"shift": func(t *rapid.T) {
				offset, moved := rapid.Int64Range(-20, 20).Draw(t, "offset"), model{}
				for address, b := range want {
					moved[address+uint64(offset)] = b
				}
				wraps := len(want) > 0 && int64(slices.Min(slices.Collect(maps.Keys(want))))+offset < 0
				if err := image.Shift(offset); (err != nil) != wraps {
					t.Fatalf("got %v when wrapping is %v", err, wraps)
				} else if err == nil {
					want = moved
				}
			},
			"read": func(t *rapid.T) {
				r := ranges.Draw(t, "range")
				filled := maps.Clone(want)
				filled.fill(r, 9)
				maps.DeleteFunc(filled, func(address uint64, _ byte) bool { return !r.Contains(address) })
				filled.check(t, imageOf(t, hex.Segment{Address: r.Start, Data: image.Read(r, 9)}))
			},
			"clone": func(*rapid.T) { clone, cloneWant = image.Clone(), maps.Clone(want) },
			"": func(t *rapid.T) {
				want.check(t, image)
				cloneWant.check(t, clone)
			},
		})
	})
}

func TestEntryPoint(t *testing.T) {
	t.Parallel()
	first, second := imageOf(t, at(0x100, "a")), imageOf(t, at(0x200, "b"))
	second.SetEntry(0x201)
	must(t, first.Merge(second))
	second.SetEntry(0x999)
	must(t, first.Merge(second))
	must(t, first.Shift(0x10))
	if entry, ok := first.Entry(); !ok || entry != 0x211 {
		t.Errorf("got 0x%X, want the first entry point, moved", entry)
	}
	first.SetEntry(1)
	must(t, first.Shift(-0x10))
	if entry, ok := first.Entry(); ok {
		t.Errorf("the entry point wrapped to 0x%X", entry)
	}
}

func TestTopOfTheAddressSpace(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(math.MaxUint64-2, "ab"))
	_, placeErr := parse("abc", hex.ReadOptions{Address: new(uint64(math.MaxUint64 - 2))})
	for _, err := range []error{image.Write(math.MaxUint64-2, []byte("xyz")), image.Shift(1), placeErr} {
		if !problem.Is(err, "address-overflow") {
			t.Errorf("got %v", err)
		}
	}
	sameData(t, image, imageOf(t, at(math.MaxUint64-2, "ab")))
}

// allocated is the bytes that work allocates. Its callers cannot be parallel.
func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestSizeLimitAllocatesNothing(t *testing.T) {
	image := imageOf(t, at(2*hex.MaxSize, "a"))
	for _, r := range []region.Range{{End: 1 << 32}, {End: math.MaxUint64}, {End: hex.MaxSize}} {
		var err error
		if size := allocated(func() { err = image.Fill(r, 0) }); size > 16<<10 || !problem.Is(err, "image-too-large") {
			t.Errorf("filling %v allocated %d bytes and gave %v", r, size, err)
		}
	}
	must(t, image.Fill(region.Range{End: hex.MaxSize - 1}, 0))
	for _, err := range []error{image.Write(hex.MaxSize, []byte{1}), image.Add(hex.MaxSize, []byte{1})} {
		if !problem.Is(err, "image-too-large") || image.Size() != hex.MaxSize {
			t.Errorf("a byte over the limit gave %v", err)
		}
	}
}

func TestFillingCrowdedGapsCostsLittleMoreThanTheBytes(t *testing.T) {
	const count, period = 10_000, 32
	var image hex.Image
	for i := range uint64(count) {
		must(t, image.Write(i*period, []byte{1}))
	}
	all := region.Range{End: count * period}
	want := image.Read(all, 7)
	if size := allocated(func() { must(t, image.Fill(all, 7)) }); size > 3*all.Len() {
		t.Errorf("filling %d bytes allocated %d", all.Len(), size)
	}
	sameData(t, &image, imageOf(t, hex.Segment{Data: want}))
}
