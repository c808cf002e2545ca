package repo

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func TestTagsAreLegalAndNeverCollide(t *testing.T) {
	t.Parallel()
	legal := regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)
	// So few letters make near misses common.
	refs := rapid.Custom(func(t *rapid.T) deploy.Ref {
		return deploy.Ref{
			ID:      rapid.StringMatching(`(a{55})?[aA_]{1,3}`).Draw(t, "id"),
			Version: rapid.StringMatching(`1\.0\.0(-[aA-]{1,2})?(\+[aA-]{1,2})?`).Draw(t, "version"),
			Variant: rapid.StringMatching(`(a{62})?[aA](-[aA.])?`).Draw(t, "variant"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		owners := map[string]deploy.Ref{}
		for _, ref := range rapid.SliceOfN(refs, 20, 20).Draw(t, "refs") {
			tag := packageTag(ref)
			if !legal.MatchString(tag) || !legal.MatchString(claimPrefix(ref)+strings.Repeat("0", 64)) {
				t.Fatalf("%s has the illegal tag %s", ref, tag)
			}
			if owner, taken := owners[tag]; taken && !strings.EqualFold(owner.Path(), ref.Path()) {
				t.Fatalf("%s and %s share the tag %s", owner, ref, tag)
			}
			owners[tag] = ref
		}
	})
}

func TestRegistryUsesDockersCredentials(t *testing.T) {
	host, _ := testenv.Registry(t, fmt.Sprintf("ci:%s\n", must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost))))
	location, pkg := "oci://"+host+"/firmware", recipe{id: "app"}.build(t)
	t.Setenv("DOCKER_CONFIG", t.TempDir())
	config := filepath.Join(os.Getenv("DOCKER_CONFIG"), "config.json")
	login := func(password string) {
		write(config, fmt.Appendf(nil, `{"auths":{%q:{"auth":%q}}}`, host, base64.StdEncoding.EncodeToString([]byte("ci:"+password))))
	}
	_, err := must(Open(location)).List(t.Context())
	wantProblem(t, err, failed, "docker login "+host)
	login("wrong")
	_, err = must(Open(location)).publish(t.Context(), pkg, PublishOptions{})
	wantProblem(t, err, failed, "docker login "+host)
	write(config, []byte("{"))
	_, err = must(Open(location)).List(t.Context())
	wantProblem(t, err, badInput, "config.json")
	login("secret")
	publish(t, must(Open(location)), pkg)
	must(find(t, newChain(t, location), "app", ""))
}

func TestAlteredBlobIsRefusedByName(t *testing.T) {
	t.Parallel()
	host, storage := testenv.Registry(t, "")
	location, pkg := "oci://"+host+"/firmware", recipe{id: "app"}.build(t)
	publish(t, must(Open(location)), pkg)
	manifest := must(pkg.Manifest())
	for _, file := range append([]deploy.File{{Name: deploy.MetainfoName, SHA256: manifest.Digest}}, manifest.Files...) {
		undo := damage(filepath.Join(storage, "docker/registry/v2/blobs/sha256", string(file.SHA256[:2]), string(file.SHA256), "data"))
		chain := newChain(t, location)
		_, err := find(t, chain, "app", "")
		wantProblem(t, err, refused, file.Name)
		wantEqual(t, chain.cache.has(manifest.Digest), false)
		undo()
	}
}

func TestPublisherThatDiedKeepsItsClaim(t *testing.T) {
	t.Parallel()
	host, _ := testenv.Registry(t, "")
	r, pkg := must(Open("oci://"+host+"/firmware")).(*registry), recipe{id: "app"}.build(t)
	check(r.writeNote(t.Context(), claimPrefix(pkg.Ref())+string(must(pkg.Digest())), nil))
	check(r.writeNote(t.Context(), "someone-elses", nil))
	wantList(t, names(must(r.List(t.Context()))))
	check(r.writeNote(t.Context(), statusTag(must(pkg.Digest())), []byte(deploy.Testing)))
	wantEqual(t, publish(t, r, pkg).Outcome, Created)
	wantEqual(t, must(r.Lookup(t.Context(), pkg.Ref())).Status, deploy.Stable)

	newer := recipe{id: "app", version: "2.0.0"}.build(t)
	rival := claimPrefix(newer.Ref()) + strings.Repeat("0", 64)
	check(r.pushNote(t.Context(), rival, note{}))
	_, err := r.publish(t.Context(), newer, PublishOptions{})
	wantProblem(t, err, refused, rival)
	wantList(t, names(must(r.List(t.Context()))), "app/1.0.0/release")
}

func TestWebServerIsNoEmptyRegistry(t *testing.T) {
	t.Parallel()
	url := serve(t, t.TempDir(), nil).URL
	_, err := must(Open("oci+" + url + "/firmware")).List(t.Context())
	wantProblem(t, err, failed, "is an OCI registry")
}
