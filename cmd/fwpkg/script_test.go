package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// TestMain puts this test binary on PATH as fwpkg, for scripts and Go tests alike.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"fwpkg": main})
}

// TestScript runs testdata/script. Beside testscript's own commands there are:
//
//	exits N PROGRAM ARG...  run a program and require that exit status
//	needs NAME...           skip (fail in CI) without a tool, or without shared:PATH under $SHARED
//	example NAME            copy the repository's testdata/NAME to $WORK/NAME
//	json PATH REGEXP        standard output is one JSON document, whose value at a.0.b matches
//	unhex FILE HEX...       write a binary file
//	flip FILE OFFSET        change one bit of a file; a negative offset counts from its end
func TestScript(t *testing.T) {
	t.Parallel()
	testscript.Run(t, scriptParams(filepath.Join("testdata", "script")))
}

type testKey struct{}

func scriptParams(folder string) testscript.Params {
	return testscript.Params{
		Dir:                 folder,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Values[testKey{}] = env.T()
			env.Vars = append(env.Vars, testenv.Isolated(filepath.Join(env.WorkDir, ".home"))...)
			env.Setenv("SHARED", os.Getenv(testenv.SharedVariable))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": positive(2, scriptExits), "needs": positive(1, scriptNeeds), "example": positive(1, scriptExample),
			"unhex": positive(2, scriptUnhex), "flip": positive(2, scriptFlip), "json": scriptJSON,
		},
	}
}

// positive adapts a script command that cannot be negated.
func positive(minArguments int, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArguments {
			ts.Fatalf("this command takes at least %d arguments and no !", minArguments)
		}
		run(ts, args)
	}
}

func testOf(ts *testscript.TestScript) testing.TB { return ts.Value(testKey{}).(testing.TB) }

func scriptExits(ts *testscript.TestScript, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

func scriptNeeds(ts *testscript.TestScript, names []string) {
	for _, name := range names {
		if path, shared := strings.CutPrefix(name, "shared:"); shared {
			testenv.Shared(testOf(ts), path)
		} else {
			testenv.Tool(testOf(ts), name)
		}
	}
}

func scriptExample(ts *testscript.TestScript, args []string) {
	copyTestdata(testOf(ts), args[0], filepath.Join(ts.Getenv("WORK"), args[0]))
}

// copyTestdata copies a folder of the repository's testdata, without any
// packages that someone has stamped there.
func copyTestdata(t testing.TB, name, to string) {
	t.Helper()
	err := os.CopyFS(to, os.DirFS(testenv.Repository(t, "testdata/"+name)))
	if err == nil {
		err = filepath.WalkDir(to, func(path string, entry os.DirEntry, err error) error {
			if err == nil && entry.IsDir() && entry.Name() == "dist" {
				if err = os.RemoveAll(path); err == nil {
					return filepath.SkipDir
				}
			}
			return err
		})
	}
	if err != nil {
		t.Fatal(err)
	}
}

func scriptUnhex(ts *testscript.TestScript, args []string) {
	content, err := hex.DecodeString(strings.Join(args[1:], ""))
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o644))
}

func scriptFlip(ts *testscript.TestScript, args []string) {
	content := []byte(ts.ReadFile(args[0]))
	offset, err := strconv.ParseInt(args[1], 0, 0)
	ts.Check(err)
	if offset < 0 {
		offset += int64(len(content))
	}
	content[offset] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o644))
}

func scriptJSON(ts *testscript.TestScript, negated bool, args []string) {
	if len(args) != 2 {
		ts.Fatalf("usage: json PATH REGEXP")
	}
	var document json.RawMessage
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &document))
	value, found := jsonAt(document, args[0])
	if matches := found && regexp.MustCompile("^(?:"+args[1]+")$").MatchString(value); matches == negated {
		ts.Fatalf("%s is %q (present: %v)", args[0], value, found)
	}
}

// jsonAt follows a path such as "packages.0.id"; "#" gives an array's length.
// A string comes back without its quotes, anything else as JSON.
func jsonAt(value json.RawMessage, path string) (string, bool) {
	for step := range strings.SplitSeq(path, ".") {
		members := map[string]json.RawMessage{}
		var elements []json.RawMessage
		if json.Unmarshal(value, &elements) == nil {
			members["#"] = fmt.Append(nil, len(elements))
			for i, element := range elements {
				members[strconv.Itoa(i)] = element
			}
		} else if json.Unmarshal(value, &members) != nil {
			return "", false
		}
		var found bool
		if value, found = members[step]; !found {
			return "", false
		}
	}
	var text string
	if value[0] == '"' && json.Unmarshal(value, &text) == nil {
		return text, true
	}
	return string(value), true
}
