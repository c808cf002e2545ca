package sbom_test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	cdx "github.com/CycloneDX/cyclonedx-go"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/fwpkg/fwpkg/cmd/internal/sbom"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// shippedSchemas loads the CycloneDX schemas from the library's module, never from the network.
type shippedSchemas string

func (folder shippedSchemas) Load(url string) (any, error) {
	name := url[strings.LastIndex(url, "/")+1:]
	if name == "jsf-0.82.schema.json" {
		name = "jsf-0.82.schemax.json"
	}
	content, err := os.ReadFile(filepath.Join(string(folder), "schema", name))
	if err != nil {
		return nil, err
	}
	return jsonschema.UnmarshalJSON(bytes.NewReader(content))
}

func decodeValid(t *testing.T, product *deploy.Product) cdx.BOM {
	t.Helper()
	module := must(exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/CycloneDX/cyclonedx-go").Output())
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(shippedSchemas(bytes.TrimSpace(module)))
	compiler.AssertFormat()
	schema := must(compiler.Compile("http://cyclonedx.org/schema/bom-1.6.schema.json"))
	encoded := must(sbom.Encode(product, sbom.Options{Suppliers: sbom.Suppliers{"": "Example, Inc."}, Timestamp: time.Unix(0, 0)}))
	if err := schema.Validate(must(jsonschema.UnmarshalJSON(bytes.NewReader(encoded)))); err != nil {
		t.Errorf("%v\n%s", err, encoded)
	}
	var bom cdx.BOM
	if err := json.Unmarshal(encoded, &bom); err != nil {
		t.Fatal(err)
	}
	return bom
}

func TestDeployment(t *testing.T) {
	t.Parallel()
	product := must(repo.OpenBundle(t.Context(), testenv.Repository(t, "testdata/v1/thermostat.fwpkg")))
	bom := decodeValid(t, product)
	if root := bom.Metadata.Component; root.Name != "thermostat" || (*root.Hashes)[0].Value != string(must(product.Root.Digest())) {
		t.Errorf("the root is %+v", root)
	}
	app := (*bom.Components)[slices.IndexFunc(*bom.Components, func(c cdx.Component) bool { return c.Name == "application" })]
	needs := (*bom.Dependencies)[slices.IndexFunc(*bom.Dependencies, func(d cdx.Dependency) bool { return d.Ref == app.BOMRef })]
	got := []string{
		app.Version, (*app.Licenses)[0].Expression, (*app.Pedigree.Commits)[0].UID, (*app.ExternalReferences)[0].URL,
		(*app.Components)[0].Name, strings.Join(*needs.Dependencies, " "),
	}
	want := []string{
		"2.0.1", "Apache-2.0 OR MIT", "application-v2.0.1", "https://example.com/thermostat",
		"application-2.0.1.hex", "bootloader/1.2.0/release",
	}
	if !slices.Equal(got, want) || len(*bom.Components) != 3 {
		t.Errorf("got %q in %d components, want %q in 3", got, len(*bom.Components), want)
	}
}

func TestFreeTextStaysValid(t *testing.T) {
	t.Parallel()
	source := filepath.Join(t.TempDir(), deploy.SourceName)
	err := os.WriteFile(source, []byte(`{
		"id": "odd", "name": "<Odd>", "description": "x", "version": "1.0.0+7", "variant": "a",
		"license": {"name": "Example Ltd terms", "link": "https://example.com/our terms"},
		"authors": [{"name": "Example Ltd", "email": "ask at the desk"}],
		"scm": {"repository": "https://example.com/ü x", "baseline": "r12"},
		"artifacts": [{"file": "a.hex", "empty": true, "regions": {"r": {"start": 0, "length": 1, "fill": 0}}}]
	}`), 0o644)
	if err != nil {
		t.Fatal(err)
	}
	root := decodeValid(t, must(must(deploy.ReadSource(source)).Stamp(t.Context(), deploy.StampOptions{}))).Metadata.Component
	if (*root.Licenses)[0].License.Name != "Example Ltd terms" || root.PackageURL != "pkg:generic/odd@1.0.0%2B7?variant=a" {
		t.Errorf("the root is %+v", root)
	}
}
