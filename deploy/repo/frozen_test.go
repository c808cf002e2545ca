package repo

import (
	"os"
	"testing"

	"oras.land/oras-go/v2"
	"oras.land/oras-go/v2/content/oci"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// The files under testdata/v1 were written by the first release, and are never regenerated.
func TestVersion1StillOpens(t *testing.T) {
	t.Parallel()
	frozen := testenv.Repository(t, "testdata/v1")
	trust := must(ReadTrust(frozen + "/release.pub"))
	for _, product := range []*deploy.Product{
		must(OpenBundle(t.Context(), frozen+"/thermostat.fwpkg")),
		must(find(t, newChain(t, frozen+"/repository"), "thermostat", "1.0.0")),
		must(find(t, newChain(t, serve(t, frozen+"/repository", nil).URL), "thermostat", "1.0.0")),
	} {
		wantEqual(t, must(product.Root.Digest()), "406f2e1e2b1ee94cdef35230873648e4bb46d842ab22a7e99eb949bd0a892075")
		wantEqual(t, len(product.Packages()), 4)
		must(trust.Check(product.Root))
	}
	web := must(Open(serve(t, frozen+"/repository", nil).URL))
	for _, repository := range []Repository{web, NewFolder(frozen + "/repository")} {
		wantEqual(t, must(repository.Entries(t.Context(), "thermostat"))[0].Status, deploy.Testing)
	}
}

// Each sample is a registry's tags, as an OCI layout. The first release filled
// one; the other has the numbered tags of a status that changed twice.
func TestFilledRegistriesStillOpen(t *testing.T) {
	t.Parallel()
	host, _ := testenv.Registry(t, "")
	trust := must(ReadTrust(testenv.Repository(t, "testdata/v1/release.pub")))
	for sample, status := range map[string]deploy.Status{"deploy/repo/testdata/registry-v1": deploy.Testing, "testdata/v2/registry": deploy.Deprecated} {
		p := at("oci://" + host + "/" + sample)
		layout := must(oci.NewFromFS(t.Context(), os.DirFS(testenv.Repository(t, sample))))
		check(layout.Tags(t.Context(), "", func(tags []string) error {
			for _, tag := range tags {
				must(oras.Copy(t.Context(), layout, tag, p.writer().(*registry).remote, tag, oras.DefaultCopyOptions))
			}
			return nil
		}))
		open := func() *deploy.Product {
			product := must(find(t, newChain(t, p.readAt), "thermostat", "1.0.0"))
			wantEqual(t, len(product.Packages()), 4)
			must(trust.Check(product.Root))
			wantStatus(t, p, product.Root.Ref(), status)
			return product
		}
		for _, receipt := range must(Publish(t.Context(), p.writer(), open(), PublishOptions{})) {
			wantEqual(t, receipt.Outcome, Unchanged)
			deleteTag(t, p, claimPrefix(receipt.Ref)+string(receipt.Digest))
		}
		open()
	}
}

func TestTagsNeverChange(t *testing.T) {
	t.Parallel()
	ref := deploy.Ref{ID: "Motor_2", Version: "1.4.0-RC.1+build.7", Variant: "debug-rev.B"}
	wantEqual(t, packageTag(ref), "motor_2-1.4.0-rc.1_build.7__debug-rev.b")
}
