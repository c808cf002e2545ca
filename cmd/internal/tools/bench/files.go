package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

const (
	smallImage = 256 << 10
	largeImage = 16 << 20

	input = "in.hex"
	// stamped is where the source of writeSource puts its output.
	stamped = "dist/bench/1.4.0/release/out.hex"
)

// job is a command line, and the file that it leaves.
type job struct {
	tool, arguments, output string
}

// contender gives every run a fresh start: replacing a file costs more than
// making one, and a second stamp of the same package would keep the first.
func (b *bench) contender(j job) contender {
	tool := j.tool
	if tool == "fwpkg" {
		tool = b.fwpkg
	}
	top, _, _ := strings.Cut(j.output, "/")
	return contender{append([]string{tool}, strings.Fields(j.arguments)...), func() error { return os.RemoveAll(b.path(top)) }}
}

// writeSource describes a version and a CRC-32 just after size bytes of program.
func (b *bench) writeSource(size uint64) error {
	const source = `{
  "id": "bench", "name": "Bench", "description": "Noise", "version": "1.4.0", "variant": "release",
  "artifacts": [{
    "file": "out.hex", "source": %q,
    "regions": {
      "app":     {"start": %d, "end": %d},
      "version": {"start": %d, "length": 3},
      "crc":     {"start": %[3]d, "length": 4}
    },
    "traceability": {
      "version": {"format": "semver-min8", "value": "${version}", "region": "version"},
      "crc":     {"format": "crc32", "over": "app", "region": "crc"}
    }
  }]
}`
	end := flashStart + size
	return os.WriteFile(b.path("fwpkg.json"), fmt.Appendf(nil, source, input, flashStart, end+3, end), 0o666)
}

// trimmedSource describes a CRC-32 after a program whose size it does not know.
const trimmedSource = `{
  "id": "bench", "name": "Bench", "description": "Noise", "version": "1.4.0", "variant": "release",
  "artifacts": [{
    "file": "out.hex", "source": %q,
    "regions": {
      "app": {"start": %d, "length": "32M", "trim": 4},
      "crc": {"start": "app.end", "length": 4}
    },
    "traceability": {"crc": {"format": "crc32", "over": "app", "region": "crc"}}
  }]
}`

func benchFiles(b *bench) error {
	if err := os.WriteFile(b.path("trim.json"), fmt.Appendf(nil, trimmedSource, input, flashStart), 0o666); err != nil {
		return err
	}
	heading("Job", "Data", "fwpkg", "Memory", "Peer", "Peer's time", "Peer's memory", "Speed-up")
	for _, size := range []int{smallImage, largeImage} {
		shape := contiguous(size, ascending)
		if err := shape.write(b.path(input)); err != nil {
			return err
		}
		if err := b.writeSource(shape.size()); err != nil {
			return err
		}
		end := flashStart + shape.size()
		const srecOutput = " -o srec_cat.hex -intel -output_block_size 16"
		srecStamp := fmt.Sprintf("( %s -intel -generate %#x %#x -repeat-data 1 4 0 ) -crc32-l-e %#[3]x", input, end, end+3)
		for _, match := range []struct {
			title string
			jobs  []job
		}{
			{"stamp a version and a CRC-32", []job{
				{"fwpkg", "stamp", stamped},
				{"srec_cat", srecStamp + srecOutput, "srec_cat.hex"},
			}},
			// srec_cat is told the address; to find it, it would read the input twice.
			{"append a CRC-32, with trim", []job{
				{"fwpkg", "stamp trim.json", stamped},
				{"srec_cat", fmt.Sprintf("%s -intel -crc32-l-e %#x", input, end) + srecOutput, "srec_cat.hex"},
			}},
			{"HEX to HEX", []job{
				{"fwpkg", "compose " + input + " -o out.hex", "out.hex"},
				{"objcopy", "-I ihex -O ihex " + input + " objcopy.hex", "objcopy.hex"},
				{"srec_cat", input + " -intel" + srecOutput, "srec_cat.hex"},
				{"dd", "if=" + input + " of=dd.hex bs=131072 conv=fsync", "dd.hex"},
			}},
			{"HEX to S-record", []job{
				{"fwpkg", "compose " + input + " -o out.srec", "out.srec"},
				{"objcopy", "-I ihex -O srec " + input + " objcopy.srec", "objcopy.srec"},
			}},
			{"HEX to binary", []job{
				{"fwpkg", "compose " + input + " -o out.bin", "out.bin"},
				{"objcopy", "-I ihex -O binary " + input + " objcopy.bin", "objcopy.bin"},
			}},
		} {
			if err := b.compare(match.title, shape, match.jobs); err != nil {
				return fmt.Errorf("%s: %w", match.title, err)
			}
		}
	}
	return nil
}

// compare races the first job, ours, with its peers, and prints a row for each peer.
func (b *bench) compare(title string, shape layout, all []job) error {
	var jobs []job
	var contenders []contender
	for i, j := range all {
		if i == 0 || installed(j.tool) {
			jobs, contenders = append(jobs, j), append(contenders, b.contender(j))
		}
	}
	figures, err := b.race(contenders...)
	if err != nil {
		return err
	}
	ours := []string{title, region.FormatSize(shape.size()), figures[0].time(), figures[0].memory()}
	if len(jobs) == 1 {
		row(append(ours, "none installed", "", "", "")...)
	}
	for i := 1; i < len(jobs); i++ {
		if err := b.sameData(jobs[0].output, jobs[i].output); err != nil {
			return err
		}
		row(append(ours, jobs[i].tool, figures[i].time(), figures[i].memory(), figures[0].speedup(figures[i]))...)
	}
	return nil
}

// sameData holds two outputs against each other, since speed counts only for the same work.
func (b *bench) sameData(ours, theirs string) error {
	var results [2]string
	for i, name := range []string{ours, theirs} {
		var options hex.ReadOptions
		if strings.HasSuffix(name, ".bin") {
			options.Format = hex.Binary
		}
		file, err := hex.ReadFile(b.path(name), options)
		if err != nil {
			return err
		}
		results[i] = fmt.Sprintf("%v %x", file.Image.Ranges(), file.Image.SHA256())
	}
	if results[0] != results[1] {
		return fmt.Errorf("%s and %s hold different data", ours, theirs)
	}
	return nil
}

// benchScaling shows time and memory per record across sizes and shapes.
func benchScaling(b *bench) error {
	const (
		manySegments = 100_000
		sparseStride = 2048
		// The largest inputs take seconds a run.
		mostRuns = 3
	)
	b.runs = min(b.runs, mostRuns)
	var shapes []layout
	for _, order := range []order{ascending, reversed, shuffled} {
		shapes = append(shapes, contiguous(largeImage, order), contiguous(10*largeImage, order))
	}
	for _, order := range []order{ascending, shuffled} {
		shapes = append(shapes, layout{manySegments / 10, sparseStride, order}, layout{manySegments, sparseStride, order})
	}
	heading("Job", "Input", "Data", "Time", "Per record", "Memory", "Twice the data + 32 MiB")
	for _, shape := range shapes {
		if err := shape.write(b.path(input)); err != nil {
			return err
		}
		jobs := []job{{"fwpkg", "compose " + input + " -o out.hex", "out.hex"}}
		title := fmt.Sprintf("%d segments, %s", shape.records, shape.order)
		if shape.stride == recordSize {
			title = "one segment, " + string(shape.order)
		}
		if shape.stride == recordSize && shape.order == ascending {
			jobs = append(jobs, job{"fwpkg", "stamp", stamped})
		}
		if err := b.writeSource(shape.size()); err != nil {
			return err
		}
		for _, j := range jobs {
			figures, err := b.race(b.contender(j))
			if err != nil {
				return err
			}
			measured := figures[0]
			row(strings.Fields(j.arguments)[0], title, region.FormatSize(shape.size()), measured.time(),
				fmt.Sprintf("%d ns", measured.wall.Nanoseconds()/int64(shape.records)),
				measured.memory(), figure{peak: 2*shape.size() + 32<<20}.memory())
		}
	}
	return nil
}
