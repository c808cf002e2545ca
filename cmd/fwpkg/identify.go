package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/region"
)

func identifyCommand() *cli.Command {
	return &cli.Command{
		Name: "identify", Group: groupDevices,
		Summary:   "tell which chip is connected, and which release is on it",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `Names the chip and its unique ID. Then it holds the chip's bytes against the
packages in dist and in each --repo, and decodes the fields of those that match.

With a PACKAGE, or a fwpkg.json in this folder, only that id is searched for, and
its layout decodes the fields even if no release matches. Nothing is written.`,
		Examples: []string{
			"fwpkg identify --board bluepill --port sim",
			"fwpkg identify --board stm32 --port /dev/ttyUSB0 --repo https://firmware.example.com",
			"fwpkg identify product.fwpkg --port usb",
		},
		Flags: slices.Concat(deviceFlags(), []cli.Flag{startFlag()}, packageFlags()),
		Run:   runIdentify,
	}
}

type identifyResult struct {
	chipJSON
	Protected  bool               `json:"read_protected"`
	Memories   []memoryJSON       `json:"memories"`
	Releases   []releaseJSON      `json:"releases"`
	Fields     []report.Field     `json:"fields"`
	BootImages []report.BootImage `json:"boot_images,omitempty"`

	readable bool
}

type memoryJSON struct {
	Name string `json:"name"`
	report.Span
	SizeUnknown bool `json:"size_unknown,omitempty"`
}

type releaseJSON struct {
	deploy.Ref
	Digest deploy.Digest `json:"digest"`
	Status deploy.Status `json:"status,omitempty"`
	// Unreleased marks a source that matches as it is now, though no stored package does.
	Unreleased bool `json:"unreleased,omitempty"`
}

func runIdentify(ctx context.Context, call *cli.Call) (cli.Result, error) {
	access, err := readAccess(call)
	if err != nil {
		return nil, err
	}
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	named, err := packageToIdentifyBy(ctx, call, loader)
	if err != nil {
		return nil, err
	}
	link, err := openChip(ctx, call, access, named.Product)
	if err != nil {
		return nil, err
	}
	defer link.Close()
	search := job.Search{Examiner: job.Examine(link), Chain: named.Chain, Trust: loader.Trust, Warn: call.Warn}
	outcome := identifyResult{
		chipJSON: describeChip(link.Identity), Protected: link.Chip.Protected,
		Releases: []releaseJSON{}, Fields: []report.Field{}, readable: search.Readable(),
	}
	for _, memory := range link.Chip.Memories {
		outcome.Memories = append(outcome.Memories, memoryJSON{memory.Name, report.Span{Start: memory.Start, Length: memory.Len()}, memory.SizeUnknown})
	}
	if outcome.readable {
		err = outcome.search(ctx, search, named)
		call.Warn(named.Chain.Warnings()...)
	}
	if err == nil && call.Bool("start") {
		err = link.Session.Start(ctx)
	}
	if err != nil {
		return nil, err
	}
	return outcome, nil
}

// packageToIdentifyBy has no Product if there is none to be had.
func packageToIdentifyBy(ctx context.Context, call *cli.Call, loader *operand.Loader) (*operand.Operand, error) {
	if call.Args().Present() {
		return loader.Package(ctx, call.Args().First())
	}
	if source := localSource(ctx, call, loader); source != nil {
		return source, nil
	}
	chain, err := loader.Chain(operand.OutputFolder)
	return &operand.Operand{Chain: chain}, err
}

func (r *identifyResult) search(ctx context.Context, search job.Search, named *operand.Operand) error {
	if named.Product != nil {
		search.ID = named.Product.Root.Ref().ID
	}
	releases, err := search.Releases(ctx)
	if err != nil {
		return err
	}
	var parts []deploy.Part
	for _, release := range releases {
		r.Releases = append(r.Releases, releaseJSON{Ref: release.Ref, Digest: release.Digest, Status: release.Status})
		parts = append(parts, release.Parts...)
	}
	if len(releases) == 0 && named.Product != nil {
		if parts, err = r.tryNamed(ctx, search, named); err != nil {
			return err
		}
	}
	if r.BootImages, err = search.BootImages(ctx, parts); err != nil {
		return err
	}
	r.Fields, err = search.Fields(ctx, parts)
	return err
}

// tryNamed holds the chip against a package that may be in no repository, and
// returns the parts whose layouts are the best guide to it.
func (r *identifyResult) tryNamed(ctx context.Context, search job.Search, named *operand.Operand) ([]deploy.Part, error) {
	parts, err := search.Holds(ctx, named.Product)
	if err != nil || parts == nil {
		return slices.DeleteFunc(named.Product.Parts(), func(p deploy.Part) bool { return p.Target != r.Target }), err
	}
	root := named.Product.Members[0]
	digest, err := root.Package.Digest()
	r.Releases = append(r.Releases, releaseJSON{root.Package.Ref(), digest, root.Status, named.Source != nil})
	return parts, err
}

func (r identifyResult) Render(out *cli.Printer) {
	rows := [][]string{{"chip", r.String()}}
	if r.ChipID != 0 {
		rows = append(rows, []string{"chip ID", fmt.Sprintf("0x%X", r.ChipID)})
	}
	if r.UniqueID != "" {
		rows = append(rows, []string{"unique ID", r.UniqueID})
	}
	if r.Bootloader != "" {
		rows = append(rows, []string{"bootloader", r.Bootloader})
	}
	for _, memory := range r.Memories {
		if !memory.SizeUnknown {
			rows = append(rows, []string{memory.Name, fmt.Sprintf("%s at 0x%08X", region.FormatSize(memory.Length), memory.Start)})
		}
	}
	out.Table("", append(rows, r.releaseRows()...))
	if len(r.Fields) > 0 {
		out.Text("\n" + report.FieldTable(r.Fields))
	}
	if len(r.BootImages) > 0 {
		out.Text("\n" + report.BootImageText(r.BootImages))
	}
}

func (r identifyResult) releaseRows() (rows [][]string) {
	for _, release := range r.Releases {
		text := release.String() + ", digest " + release.Digest.Short()
		if release.Unreleased {
			text = release.String() + ", as the source is now; no stored package matches"
		} else if release.Status != "" && release.Status != deploy.Stable {
			text += ", " + string(release.Status)
		}
		rows = append(rows, []string{"release", text})
	}
	switch {
	case r.Protected:
		rows = append(rows, []string{"release", "unknown: the chip is read-protected"})
	case !r.readable:
		rows = append(rows, []string{"release", "unknown: the device cannot be read"})
	case len(rows) == 0:
		rows = append(rows, []string{"release", "none of the known packages matches"})
	}
	return rows
}
