package repo

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
)

func wantUntouched(t *testing.T, folder string, before map[string]string) {
	t.Helper()
	if after := snapshot(folder); !maps.Equal(before, after) {
		t.Errorf("the folder changed from %v to %v", before, after)
	}
}

func TestPutReplacesOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	must(folder.Put(t.Context(), must(must(GenerateKey()).Sign(recipe{id: "app"}.build(t))), false))
	before := snapshot(folder.root)
	wantEqual(t, must(folder.Put(t.Context(), recipe{id: "app"}.build(t), true)).Outcome, Unchanged)
	other := recipe{id: "app", variant: "Release", value: 1}.build(t)
	_, err := folder.Put(t.Context(), other, false)
	wantProblem(t, err, refused, "firmware.hex", "--force")
	wantUntouched(t, folder.root, before)

	wantEqual(t, must(folder.Put(t.Context(), other, true)).Outcome, Replaced)
	fresh := NewFolder(t.TempDir())
	must(fresh.Put(t.Context(), other, false))
	wantUntouched(t, folder.root, snapshot(fresh.root)) // the old signature has gone too
}

func TestDamagedPackageIsNotCalledUnchanged(t *testing.T) {
	t.Parallel()
	folder, pkg := NewFolder(t.TempDir()), recipe{id: "app"}.build(t)
	path := publish(t, folder, pkg).Path
	sound := snapshot(folder.root)
	for _, name := range packageFiles {
		damage(filepath.Join(path, name))
		_, err := folder.publish(t.Context(), pkg, PublishOptions{})
		wantProblem(t, err, refused, name)
		must(folder.Put(t.Context(), pkg, true))
		wantUntouched(t, folder.root, sound)
	}
}

func TestFolderIsTheSameWhateverTheOrder(t *testing.T) {
	t.Parallel()
	a, b := recipe{id: "a"}.build(t), recipe{id: "b"}.build(t)
	one, other := NewFolder(t.TempDir()), NewFolder(t.TempDir())
	publish(t, one, a)
	publish(t, one, b)
	publish(t, other, b)
	check(other.SetStatus(t.Context(), b.Ref(), deploy.Testing))
	publish(t, other, a)
	check(other.SetStatus(t.Context(), b.Ref(), deploy.Stable))
	wantUntouched(t, other.root, snapshot(one.root))
}

func TestIndexNeverHidesOrInvents(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	kept := recipe{id: "app"}.build(t)
	publish(t, folder, kept)
	check(folder.SetStatus(t.Context(), kept.Ref(), deploy.Deprecated))
	check(os.RemoveAll(publish(t, folder, recipe{id: "app", version: "2.0.0"}.build(t)).Path))
	copied := publish(t, NewFolder(t.TempDir()), recipe{id: "app", variant: "debug"}.build(t))
	check(os.CopyFS(folder.Path(copied.Ref), os.DirFS(copied.Path)))
	for _, stray := range []string{"README", "app/.DS_Store", "app/latest/release/x", "app/1.0.0/empty/x", "src/lib/x.c"} {
		write(filepath.Join(folder.root, stray), nil)
	}
	index := filepath.Join(folder.root, indexName)
	for _, spoil := range []func(){func() {}, func() { write(index, []byte("{")) }, func() { check(os.Remove(index)) }} {
		spoil()
		entries := must(folder.Entries(t.Context(), "app"))
		wantList(t, names(entries), "app/1.0.0/debug", "app/1.0.0/release")
		wantEqual(t, entries[1].Status, deploy.Deprecated)
	}
	publish(t, folder, kept)
	wantList(t, names(must(decodeIndex("", must(os.ReadFile(index))))), "app/1.0.0/debug", "app/1.0.0/release")
}

func TestIndexSparesParsingAndNothingElse(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	receipt := publish(t, folder, recipe{id: "app"}.build(t))
	index := filepath.Join(folder.root, indexName)
	listed := func() Entry { return must(NewFolder(folder.root).List(t.Context()))[0] }

	// The control: a line is used, though not its status.
	marked := receipt.Entry
	marked.Description, marked.Status = "from the index", deploy.Deprecated
	write(index, must(encodeIndex([]Entry{marked})))
	wantEqual(t, listed().Description, marked.Description)
	wantEqual(t, listed().Status, deploy.Stable)

	write(index, bytes.Replace(must(os.ReadFile(index)), []byte("from"), []byte("FROM"), 1))
	wantEqual(t, listed().Description, receipt.Description)

	write(index, must(encodeIndex([]Entry{marked})))
	swapped := publish(t, NewFolder(t.TempDir()), recipe{id: "app", value: 1}.build(t))
	check(os.RemoveAll(receipt.Path))
	check(os.CopyFS(receipt.Path, os.DirFS(swapped.Path)))
	wantEqual(t, listed().Digest, swapped.Digest)
}

func TestIndexHasWhatAFailedPublishStored(t *testing.T) {
	t.Parallel()
	_, product := release(t, nil)
	folder := NewFolder(t.TempDir())
	write(filepath.Join(folder.Path(product.Root.Ref()), "stray"), nil)
	_, err := Publish(t.Context(), folder, product, PublishOptions{})
	wantProblem(t, err, refused, "incomplete")
	wantList(t, names(must(decodeIndex("", must(os.ReadFile(filepath.Join(folder.root, indexName)))))), "boot/1.0.0/release")
}

func TestDamageIsReportedButBlocksNoOtherPackage(t *testing.T) {
	t.Parallel()
	for word, spoil := range map[string]func(path string){
		deploy.MetainfoName: func(path string) { damage(filepath.Join(path, deploy.MetainfoName)) },
		"holds app@2.0.0":   func(path string) { check(os.Rename(path, path+"2")) },
		"release_status":    func(path string) { write(path+statusSuffix, []byte("depracated")) },
	} {
		folder := NewFolder(t.TempDir())
		publish(t, folder, recipe{id: "app"}.build(t))
		spoil(publish(t, folder, recipe{id: "app", version: "2.0.0"}.build(t)).Path)
		// Passing it over would quietly resolve to the older version.
		if _, err := newChain(t, folder.root).Entries(t.Context(), "app"); err == nil {
			t.Fatalf("%s: no error", word)
		}
		wantText(t, publish(t, folder, recipe{id: "other"}.build(t)).Warnings[0], word)
		wantList(t, names(must(folder.Entries(t.Context(), "other"))), "other/1.0.0/release")
	}
}

func TestDebrisIsCleanedAndNeverListed(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	whole := publish(t, NewFolder(t.TempDir()), recipe{id: "dead"}.build(t)).Path
	check(os.CopyFS(filepath.Join(folder.root, stagingName, "package"), os.DirFS(whole)))
	wantList(t, names(must(folder.List(t.Context()))))
	wantList(t, names([]Entry{publish(t, folder, recipe{id: "app"}.build(t)).Entry}), "app/1.0.0/release")
	wantList(t, must(subfolders(folder.root)), "app")
}

func TestWaitingForTheLockCanBeInterrupted(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	holder := must(beginStaging(t.Context(), folder.root))
	defer holder.end()
	ctx, cancel := context.WithTimeout(t.Context(), 4*lockPoll)
	defer cancel()
	_, err := folder.publish(ctx, recipe{id: "app"}.build(t), PublishOptions{})
	wantEqual(t, errors.Is(err, context.DeadlineExceeded), true)
	wantList(t, must(subfolders(folder.root)), stagingName)
}

func TestRefusedProductPublishesNothing(t *testing.T) {
	t.Parallel()
	_, product := release(t, nil)
	folder := NewFolder(t.TempDir())
	publish(t, folder, recipe{id: "product", value: 9}.build(t))
	before := snapshot(folder.root)
	_, err := Publish(t.Context(), folder, product, PublishOptions{})
	wantProblem(t, err, refused, "product@1.0.0")
	wantUntouched(t, folder.root, before)
}

func TestLocations(t *testing.T) {
	t.Parallel()
	for location, want := range map[string]string{
		"https://user:secret@example.com/fw/?sig=secret": "https://example.com/fw",
		"https://example.com/fw/" + indexName:            "https://example.com/fw",
		"oci://example.com/team/fw/":                     "oci://example.com/team/fw",
		"./example.com/fw":                               filepath.FromSlash("example.com/fw"),
		"out.new":                                        "out.new",
		"v1.2/fw":                                        filepath.FromSlash("v1.2/fw"),
		"C:/fw":                                          filepath.FromSlash("C:/fw"),
		"releases/":                                      "releases",
	} {
		wantEqual(t, must(Open(location)).Location(), want)
	}
	for location, word := range map[string]string{
		"": "empty", "ftp://example.com": "ftp://", "https://": "host", "oci://example.com": "oci://host/path",
		"oci://example.com/Team": "lower case", "oci://example.com/fw:latest": "no tag", "oci://a:b@example.com/fw": "docker login",
		"example.com/team/fw": "oci://", "localhost:5000/fw": "oci://", "127.0.0.1/fw": "oci://", "oci:/example.com/fw": "oci://",
		"file:///srv/fw": "without file://",
	} {
		_, err := Open(location)
		wantProblem(t, err, badInput, word)
	}
}
