package repo_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/fwpkg/fwpkg/deploy/repo"
)

// A bundle is checked against a trusted key and published to a folder.
func Example() {
	ctx := context.Background()
	product, err := repo.OpenBundle(ctx, "../../testdata/v1/thermostat.fwpkg")
	if err != nil {
		log.Fatal(err)
	}
	trust, err := repo.ReadTrust("../../testdata/v1/release.pub")
	if err != nil {
		log.Fatal(err)
	}
	if _, err := trust.Check(product.Root); err != nil {
		log.Fatal(err)
	}

	folder, err := os.MkdirTemp("", "firmware")
	if err != nil {
		log.Fatal(err)
	}
	repository := repo.NewFolder(folder)
	if _, err := repo.Publish(ctx, repository, product, repo.PublishOptions{}); err != nil {
		log.Fatal(err)
	}
	entries, err := repository.List(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for _, entry := range entries {
		fmt.Println(entry.Ref, entry.Status)
	}
	_ = os.RemoveAll(folder)
	// Output:
	// application@2.0.1 (release) stable
	// bootloader@1.2.0 (release) stable
	// settings@1.0.0 (release) stable
	// thermostat@1.0.0 (release) stable
}
