package main

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// TestReleaseScript runs testdata/release, whose scripts also have:
//
//	serve FOLDER [TOKEN]  serve a folder at $URL
//	offline               make that server drop every connection
//	registry              start docker-registry at $REGISTRY
//	released              put fwpkg as it is released at $FWPKG, for work that the race detector slows too much
func TestReleaseScript(t *testing.T) {
	t.Parallel()
	params := scriptParams(filepath.Join("testdata", "release"))
	type downKey struct{}
	setup := params.Setup
	params.Setup = func(env *testscript.Env) error {
		env.Values[downKey{}] = new(atomic.Bool)
		return setup(env)
	}
	params.Cmds["serve"] = positive(1, func(ts *testscript.TestScript, args []string) {
		files, down := http.FileServer(http.Dir(ts.MkAbs(args[0]))), ts.Value(downKey{}).(*atomic.Bool)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case down.Load():
				panic(http.ErrAbortHandler)
			case len(args) > 1 && r.Header.Get("Authorization") != "Bearer "+args[1]:
				w.WriteHeader(http.StatusUnauthorized)
			default:
				files.ServeHTTP(w, r)
			}
		}))
		ts.Defer(server.Close)
		ts.Setenv("URL", server.URL)
	})
	params.Cmds["offline"] = positive(0, func(ts *testscript.TestScript, _ []string) { ts.Value(downKey{}).(*atomic.Bool).Store(true) })
	params.Cmds["registry"] = positive(0, func(ts *testscript.TestScript, _ []string) {
		host, _ := testenv.Registry(testOf(ts), "")
		ts.Setenv("REGISTRY", "oci://"+host+"/example/firmware")
	})
	params.Cmds["released"] = positive(0, func(ts *testscript.TestScript, _ []string) { ts.Setenv("FWPKG", testenv.Binary(testOf(ts))) })
	testscript.Run(t, params)
}
