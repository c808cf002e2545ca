package repo

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// place is one empty repository, which is written and read at these locations.
type place struct{ writeAt, readAt string }

// Each use opens the repository anew, as each command does.
func (p place) writer() Repository { return must(Open(p.writeAt)) }
func (p place) reader() Repository { return must(Open(p.readAt)) }

func TestFolderConforms(t *testing.T) {
	conform(t, func(t *testing.T) place {
		folder := t.TempDir()
		return place{folder, folder}
	})
}

func TestWebFolderConforms(t *testing.T) {
	conform(t, func(t *testing.T) place {
		folder := t.TempDir()
		return place{folder + "/fw", serve(t, folder, nil).URL + "/fw/"}
	})
}

func TestRegistryConforms(t *testing.T) {
	host, _ := testenv.Registry(t, "")
	var count atomic.Int32
	conform(t, func(*testing.T) place {
		location := fmt.Sprintf("oci://%s/example/firmware%d", host, count.Add(1))
		return place{location, location}
	})
}

func conform(t *testing.T, empty func(*testing.T) place) {
	t.Parallel()
	for name, scenario := range map[string]func(*testing.T, place){
		"round trip": roundTrip, "absence": absent, "immutability": immutability, "names": awkwardNames,
		"status": statusChanges, "signatures": signatures, "concurrent publishers": concurrentPublishers,
		"rival publishers": rivalPublishers, "deployment": wholeDeployment,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, empty(t))
		})
	}
}

func roundTrip(t *testing.T, p place) {
	pkg := recipe{id: "app", value: 7}.build(t)
	receipt := publish(t, p.writer(), pkg)
	wantEqual(t, receipt.Outcome, Created)
	original := snapshot(must(NewFolder(t.TempDir()).Put(t.Context(), pkg, false)).Path)
	want := Entry{deploy.Entry{Ref: pkg.Ref(), Digest: must(pkg.Digest()), Status: deploy.Stable}, "The app", []string{"test"}, 0}
	for name, content := range original {
		want.Size += int64(len(content))
		wantEqual(t, string(must(readSmall(t.Context(), p.reader(), pkg.Ref(), name, 1<<20))), content)
	}
	for _, got := range []Entry{
		receipt.Entry, must(p.reader().Lookup(t.Context(), pkg.Ref())),
		must(p.reader().List(t.Context()))[0], must(p.reader().Entries(t.Context(), "app"))[0],
	} {
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func absent(t *testing.T, p place) {
	present := publish(t, p.writer(), recipe{id: "app"}.build(t)).Ref
	wantList(t, names(must(p.reader().Entries(t.Context(), "ap"))))
	for _, ref := range []deploy.Ref{{ID: "app", Version: "2.0.0", Variant: "release"}, {ID: "APP", Version: "1.0.0", Variant: "release"}} {
		_, err := p.reader().Lookup(t.Context(), ref)
		wantEqual(t, errors.Is(err, fs.ErrNotExist), true)
		wantProblem(t, p.writer().SetStatus(t.Context(), ref, deploy.Testing), badInput, ref.String())
	}
	_, err := p.reader().openFile(t.Context(), present, "other.hex")
	wantEqual(t, errors.Is(err, fs.ErrNotExist), true)
	if _, err := p.reader().openFile(t.Context(), present, "../../../"+indexName); err == nil {
		t.Error("a name with .. left the package")
	}
}

func immutability(t *testing.T, p place) {
	first := publish(t, p.writer(), recipe{id: "app", version: "1.0.0-rc"}.build(t))
	wantEqual(t, publish(t, p.writer(), recipe{id: "app", version: "1.0.0-rc"}.build(t)).Outcome, Unchanged)
	for word, other := range map[string]recipe{
		"firmware.hex":  {id: "app", version: "1.0.0-rc", value: 1},
		"letter case":   {id: "App", version: "1.0.0-rc"},
		"other content": {id: "app", version: "1.0.0-RC"},
		"app@1.0.0-rc":  {id: "app", version: "1.0.0-rc", variant: "Release"},
	} {
		_, err := p.writer().publish(t.Context(), other.build(t), PublishOptions{})
		wantProblem(t, err, refused, word)
	}
	entries := must(p.reader().List(t.Context()))
	wantList(t, names(entries), first.Ref.Path())
	wantEqual(t, entries[0].Digest, first.Digest)
}

func awkwardNames(t *testing.T, p place) {
	long := strings.Repeat("x", 130)
	inOrder := []recipe{
		{id: "Motor", version: "2.0.0"},
		{id: "_"},
		{id: "motor", version: "1.0.0-a", variant: "b"},
		{id: "motor", version: "1.0.0", variant: "a-b"},
		{id: "motor", version: "1.0.0+A", variant: "b"},
		{id: "motor", version: "1.9.0"},
		{id: "motor", version: "1.10.0"},
		{id: long + "1", variant: long + "1"},
		{id: long + "1", variant: long + "2"},
		{id: long + "2", variant: long + "1"},
	}
	var want []string
	for _, r := range inOrder {
		want = append(want, publish(t, p.writer(), r.build(t)).Ref.Path())
	}
	entries := must(p.reader().List(t.Context()))
	wantList(t, names(entries), want...)
	wantList(t, names(must(p.reader().Entries(t.Context(), "Motor"))), want[0])
	chain := newChain(t, p.readAt)
	for _, entry := range entries {
		if _, _, err := chain.Open(t.Context(), entry.Ref, entry.Digest); err != nil {
			t.Error(err)
		}
	}
}

func statusChanges(t *testing.T, p place) {
	pkg := recipe{id: "app"}.build(t)
	expect := func(status deploy.Status) {
		t.Helper()
		for _, entry := range []Entry{must(p.reader().Lookup(t.Context(), pkg.Ref())), must(p.reader().List(t.Context()))[0]} {
			wantEqual(t, entry.Status, status)
			wantEqual(t, entry.Digest, must(pkg.Digest()))
		}
	}
	must(p.writer().publish(t.Context(), pkg, PublishOptions{Status: deploy.Testing}))
	expect(deploy.Testing)
	for _, status := range []deploy.Status{deploy.Development, deploy.Stable, deploy.Deprecated} {
		check(p.writer().SetStatus(t.Context(), pkg.Ref(), status))
		expect(status)
	}
	wantProblem(t, p.writer().SetStatus(t.Context(), pkg.Ref(), "retired"), badInput, "retired")
	wantEqual(t, publish(t, p.writer(), pkg).Status, deploy.Deprecated)
	expect(deploy.Deprecated)
}

func signatures(t *testing.T, p place) {
	pkg := recipe{id: "app"}.build(t)
	first, second := must(must(GenerateKey()).Sign(pkg)), must(must(GenerateKey()).Sign(pkg))
	for _, step := range []struct {
		offered, stored *deploy.Package
		replace         bool
		outcome         Outcome
		warnings        int
	}{
		{pkg, pkg, false, Created, 0},
		{first, first, false, Signed, 0},
		{pkg, first, true, Unchanged, 0},
		{second, first, false, Unchanged, 1},
		{second, second, true, Signed, 0},
	} {
		receipt := must(p.writer().publish(t.Context(), step.offered, PublishOptions{ReplaceSignature: step.replace}))
		wantEqual(t, receipt.Outcome, step.outcome)
		wantEqual(t, len(receipt.Warnings), step.warnings)
		wantEqual(t, string(must(readSignature(t.Context(), p.reader(), pkg.Ref()))), string(step.stored.Signature()))
	}
}

// race publishes all the packages at once, and returns those that were accepted.
func race(t *testing.T, p place, packages []*deploy.Package) (accepted []*deploy.Package) {
	t.Helper()
	errs := make([]error, len(packages))
	var publishers sync.WaitGroup
	for i, pkg := range packages {
		publishers.Go(func() { _, errs[i] = p.writer().publish(t.Context(), pkg, PublishOptions{}) })
	}
	publishers.Wait()
	for i, err := range errs {
		if err == nil {
			accepted = append(accepted, packages[i])
		} else {
			wantProblem(t, err, refused, "other content")
		}
	}
	return accepted
}

func concurrentPublishers(t *testing.T, p place) {
	var packages []*deploy.Package
	for i := range 6 {
		packages = append(packages, recipe{id: "app", version: fmt.Sprintf("1.%d.0", i/2)}.build(t))
	}
	wantEqual(t, len(race(t, p, packages)), len(packages))
	wantList(t, names(must(p.reader().List(t.Context()))), "app/1.0.0/release", "app/1.1.0/release", "app/1.2.0/release")
}

func rivalPublishers(t *testing.T, p place) {
	var packages []*deploy.Package
	for i := range 4 {
		packages = append(packages, recipe{id: "app", value: i}.build(t))
	}
	accepted, entries := race(t, p, packages), must(p.reader().List(t.Context()))
	if len(accepted) > 1 || len(entries) != len(accepted) {
		t.Fatalf("%d publishers were told yes, and the repository has %d packages", len(accepted), len(entries))
	}
	for i, winner := range accepted {
		wantEqual(t, entries[i].Digest, must(winner.Digest()))
	}
}

func wholeDeployment(t *testing.T, p place) {
	key := must(GenerateKey())
	_, product := release(t, key)
	receipts := must(Publish(t.Context(), p.writer(), product, PublishOptions{Status: deploy.Testing}))
	wantEqual(t, fmt.Sprint(receipts[0].ID, " ", receipts[0].Status, " ", receipts[1].ID, " ", receipts[1].Status), "boot stable product testing")
	wantEqual(t, must(p.reader().Entries(t.Context(), "product"))[0].Dependencies[0].Version, "^1")
	fetched := must(find(t, newChain(t, p.readAt), "product", "^1"))
	wantEqual(t, len(fetched.Packages()), 2)
	wantEqual(t, must(must(ReadTrust(key.PublicKey())).Check(fetched.Root)), key.ID())
}
