package repo

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// A habit is what a hosted registry does otherwise than Distribution, which stands behind it.
type habit func(w http.ResponseWriter, r *http.Request, behind http.Handler)

// hosted returns a new repository as a host with the habit shows it, and as it really is.
func hosted(t *testing.T, h habit) (shown, actual place) {
	t.Helper()
	host, _ := testenv.Registry(t, "")
	return at(front(t, host, h) + "/firmware"), at("oci://" + host + "/firmware")
}

func at(location string) place { return place{location, location} }

func front(t *testing.T, host string, h habit) string {
	t.Helper()
	behind := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: host})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h(w, r, behind) }))
	t.Cleanup(server.Close)
	return "oci+" + server.URL
}

func turnDown(w http.ResponseWriter, status int, code string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"errors":[{"code":%q,"message":"no"}]}`, code)
}

func isManifest(r *http.Request) bool { return strings.Contains(r.URL.Path, "/manifests/") }
func isTagList(r *http.Request) bool  { return strings.HasSuffix(r.URL.Path, "/tags/list") }

func existsBehind(r *http.Request, behind http.Handler) bool {
	probe, answer := httptest.NewRequest(http.MethodHead, r.URL.Path, nil), httptest.NewRecorder()
	probe.Header.Set("Accept", "application/vnd.oci.image.manifest.v1+json")
	behind.ServeHTTP(answer, probe)
	return answer.Code == http.StatusOK
}

func immutableTags(status int, code string) habit {
	var writing sync.Mutex
	return func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if r.Method == http.MethodPut && isManifest(r) {
			writing.Lock()
			defer writing.Unlock()
			if existsBehind(r, behind) {
				turnDown(w, status, code)
				return
			}
		}
		behind.ServeHTTP(w, r)
	}
}

func ecr() habit { return immutableTags(http.StatusBadRequest, "TAG_INVALID") }

// artifactory forbids what it does not have, and overwriting to those who may not delete.
func artifactory() habit {
	write := immutableTags(http.StatusForbidden, "DENIED")
	return func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if (r.Method == http.MethodGet || r.Method == http.MethodHead) && !isTagList(r) && !existsBehind(r, behind) {
			turnDown(w, http.StatusForbidden, "UNAUTHORIZED")
			return
		}
		write(w, r, behind)
	}
}

// quay creates a repository when it issues a token to push there. A token issued
// before that grants nothing.
func quay() habit {
	var created sync.Map
	return func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if r.URL.Path == "/v2/auth" {
			scope := strings.Split(r.URL.Query().Get("scope"), ":")
			if strings.Contains(scope[2], "push") {
				created.Store(scope[1], true)
			} else if _, exists := created.Load(scope[1]); !exists {
				scope[2] = "nothing"
			}
			_, _ = fmt.Fprintf(w, `{"token":%q}`, scope[2])
			return
		}
		needed := "pull,push"
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			needed = "pull"
		}
		if !strings.Contains(authorization(r), needed) {
			w.Header().Set("WWW-Authenticate", fmt.Sprintf(`Bearer realm="http://%s/v2/auth",service="quay",scope="repository:%s:%s"`,
				r.Host, strings.Split(r.URL.Path, "/")[2], needed))
			turnDown(w, http.StatusUnauthorized, "UNAUTHORIZED")
			return
		}
		behind.ServeHTTP(w, r)
	}
}

func TestHostedRegistriesConform(t *testing.T) {
	t.Parallel()
	host, _ := testenv.Registry(t, "")
	var count atomic.Int32
	for name, h := range map[string]habit{
		"ECR": ecr(), "Harbor": immutableTags(http.StatusPreconditionFailed, "PRECONDITION"), "Artifactory": artifactory(), "Quay": quay(),
	} {
		t.Run(name, func(t *testing.T) {
			address := front(t, host, h)
			conform(t, func(t *testing.T) place {
				p := at(fmt.Sprintf("%s/firmware%d", address, count.Add(1)))
				check(Prepare(t.Context(), p.writer()))
				return p
			})
		})
	}
}

func TestPublishCreatesARepositoryOnQuay(t *testing.T) {
	t.Parallel()
	p, _ := hosted(t, quay())
	_, err := p.reader().List(t.Context())
	wantProblem(t, err, failed, "refused access") // a reader cannot tell it from a private one
	wholeDeployment(t, p)
}

func tagsOf(t *testing.T, p place) []string {
	t.Helper()
	return must(p.reader().(*registry).tags(t.Context()))
}

// deleteTag does what registry clients do: it deletes the manifest that the tag names.
func deleteTag(t *testing.T, p place, tag string) {
	t.Helper()
	remote := p.writer().(*registry).remote
	check(remote.Delete(t.Context(), must(remote.Resolve(t.Context(), tag))))
}

func wantStatus(t *testing.T, p place, ref deploy.Ref, want deploy.Status) {
	t.Helper()
	wantEqual(t, must(p.reader().Lookup(t.Context(), ref)).Status, want)
	wantEqual(t, must(p.reader().Entries(t.Context(), ref.ID))[0].Status, want)
}

func TestDeletingAClaimLeavesItsRelease(t *testing.T) {
	t.Parallel()
	locked, p := hosted(t, ecr())
	pkg := recipe{id: "app"}.build(t)
	claim := claimTag(must(pkg.Manifest()))
	claimAsFirstRelease := func() {
		remote := p.writer().(*registry).remote
		check(remote.Tag(t.Context(), must(remote.Resolve(t.Context(), packageTag(pkg.Ref()))), claim))
	}
	publish(t, p.writer(), pkg)
	deleteTag(t, p, claim)
	must(find(t, newChain(t, p.readAt), "app", ""))

	claimAsFirstRelease()
	wantText(t, publish(t, locked.writer(), pkg).Warnings[0], "do not delete the tag "+claim)
	wantList(t, publish(t, p.writer(), pkg).Warnings)
	deleteTag(t, p, claim)
	must(find(t, newChain(t, p.readAt), "app", ""))

	claimAsFirstRelease() // the control: without publishing again, the release goes too
	deleteTag(t, p, claim)
	wantList(t, tagsOf(t, p))
}

func TestFinishedRivalsClaimIsNotOfferedForDeletion(t *testing.T) {
	t.Parallel()
	_, p := hosted(t, nil)
	publish(t, p.writer(), recipe{id: "app"}.build(t))
	_, err := p.writer().(*registry).claim(t.Context(), must(recipe{id: "app", value: 1}.build(t).Manifest()))
	wantProblem(t, err, refused, "is already in", "never changes")
}

func TestRevisionsOfAStatus(t *testing.T) {
	t.Parallel()
	p, actual := hosted(t, ecr())
	pkg := recipe{id: "app"}.build(t)
	ref, tag := pkg.Ref(), statusTag(must(pkg.Digest()))
	publish(t, p.writer(), pkg)
	for _, status := range []deploy.Status{deploy.Stable, deploy.Testing, deploy.Stable, deploy.Testing} {
		check(p.writer().SetStatus(t.Context(), ref, status))
		wantStatus(t, p, ref, status)
	}
	wantEqual(t, string(must(p.reader().(*registry).noteAt(t.Context(), tag)).text), "testing")

	var writers sync.WaitGroup
	for range 7 {
		writers.Go(func() { check(p.writer().SetStatus(t.Context(), ref, deploy.Stable)) })
	}
	writers.Wait()
	wantStatus(t, p, ref, deploy.Stable)
	for lastRevision(tag, tagsOf(t, p)) < 9 { // 10 sorts before 9
		check(p.writer().SetStatus(t.Context(), ref, deploy.Stable))
	}
	check(p.writer().SetStatus(t.Context(), ref, deploy.Development))
	wantStatus(t, p, ref, deploy.Development)

	// Tags become mutable, and the first release of fwpkg withdraws the package.
	check(actual.writer().(*registry).pushNote(t.Context(), tag, note{text: []byte(deploy.Deprecated)}))
	wantStatus(t, p, ref, deploy.Deprecated)
	check(actual.writer().SetStatus(t.Context(), ref, deploy.Testing))
	wantStatus(t, p, ref, deploy.Testing)

	check(p.writer().SetStatus(t.Context(), ref, deploy.Deprecated))
	for _, outdated := range []string{revisionTag(tag, 1), tag} {
		deleteTag(t, actual, outdated)
		wantStatus(t, p, ref, deploy.Deprecated)
	}
}

func TestMutableTagsGetNoRevisions(t *testing.T) {
	t.Parallel()
	_, p := hosted(t, nil)
	statusChanges(t, p)
	manifest := must(recipe{id: "app"}.build(t).Manifest())
	wantList(t, tagsOf(t, p), packageTag(manifest.Ref), claimTag(manifest), statusTag(manifest.Digest))
}

func TestRealRefusalIsNeverAbsence(t *testing.T) {
	t.Parallel()
	host, _ := testenv.Registry(t, "")
	actual, pkg := at("oci://"+host+"/firmware"), recipe{id: "app"}.build(t)
	must(actual.writer().publish(t.Context(), pkg, PublishOptions{Status: deploy.Deprecated}))
	deleteTag(t, actual, claimTag(must(pkg.Manifest()))) // so that only the package's tag protects it
	rival := recipe{id: "app", value: 1}.stamp(t, nil)
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden} {
		for _, list := range []http.HandlerFunc{
			nil,
			func(w http.ResponseWriter, _ *http.Request) { turnDown(w, status, "DENIED") },
			func(w http.ResponseWriter, _ *http.Request) { turnDown(w, http.StatusNotFound, "NAME_UNKNOWN") },
			func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"tags":[]}`) },
		} {
			hiding := func(prefix string) Repository {
				return must(Open(front(t, host, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
					switch {
					case r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/manifests/"+prefix):
						turnDown(w, status, "DENIED")
					case isTagList(r) && list != nil:
						list(w, r)
					default:
						behind.ServeHTTP(w, r)
					}
				}) + "/firmware"))
			}
			_, err := hiding("status.").Lookup(t.Context(), pkg.Ref())
			wantProblem(t, err, failed, "refused access")
			for _, prefix := range []string{"app-", ""} {
				_, err = Publish(t.Context(), hiding(prefix), rival, PublishOptions{})
				wantProblem(t, err, failed, "refused access")
			}
			wantEqual(t, must(actual.reader().Lookup(t.Context(), pkg.Ref())).Digest, must(pkg.Digest()))
		}
	}
}

func TestReaderCannotSetAStatus(t *testing.T) {
	t.Parallel()
	p, actual := hosted(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if !slices.Contains([]string{http.MethodGet, http.MethodHead}, r.Method) {
			turnDown(w, http.StatusForbidden, "DENIED")
			return
		}
		behind.ServeHTTP(w, r)
	})
	pkg := recipe{id: "app"}.build(t)
	must(actual.writer().publish(t.Context(), pkg, PublishOptions{Status: deploy.Testing}))
	wantProblem(t, p.writer().SetStatus(t.Context(), pkg.Ref(), deploy.Deprecated), failed, "refused access")
	wantStatus(t, p, pkg.Ref(), deploy.Testing)
}
