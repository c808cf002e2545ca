package ledgertest

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// OnBoth runs a test on SQLite and on PostgreSQL. empty gives it the location of a new ledger.
func OnBoth(t *testing.T, test func(t *testing.T, empty func(testing.TB) string)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		test(t, func(t testing.TB) string { return filepath.Join(t.TempDir(), "line #1 100%.db") })
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		test(t, Start(t).NewDatabase)
	})
}

func isServer(location string) bool { return strings.HasPrefix(location, "postgres://") }

// SQL opens a ledger as a user's own program would.
func SQL(t testing.TB, location string) *sql.DB {
	t.Helper()
	driver := "sqlite"
	if isServer(location) {
		driver = "pgx"
	}
	db, err := sql.Open(driver, location)
	check(t, err)
	db.SetMaxIdleConns(0) // so that it holds no lock between statements
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// LoadSample puts the kept ledger of a version at an empty location. A server
// gets the sample's own tables and rows.
func LoadSample(t testing.TB, version int, location string) {
	t.Helper()
	content, err := os.ReadFile(testenv.Repository(t, fmt.Sprintf("testdata/v%d/ledger.db", version)))
	check(t, err)
	if !isServer(location) {
		check(t, os.WriteFile(location, content, 0o644))
		return
	}
	file := filepath.Join(t.TempDir(), "sample.db")
	check(t, os.WriteFile(file, content, 0o644))
	sample := SQL(t, file)
	script := texts(t, sample, `SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY rowid`)
	for _, table := range texts(t, sample, `SELECT name FROM sqlite_schema WHERE type = 'table'`) {
		// As text, which PostgreSQL reads as whatever type the column has.
		cells := texts(t, sample, `SELECT 'quote(CAST(' || name || ' AS TEXT))' FROM pragma_table_info('`+table+`')`)
		script = append(script, texts(t, sample, fmt.Sprintf(`SELECT 'INSERT INTO %s VALUES (' || concat_ws(', ', %s) || ')' FROM %[1]s`, table, strings.Join(cells, ", ")))...)
	}
	_, err = SQL(t, location).Exec(strings.Join(script, ";\n"))
	check(t, err)
}

func texts(t testing.TB, db *sql.DB, query string) (all []string) {
	t.Helper()
	rows, err := db.Query(query)
	check(t, err)
	defer rows.Close()
	for rows.Next() {
		all = append(all, "")
		check(t, rows.Scan(&all[len(all)-1]))
	}
	check(t, rows.Err())
	return all
}
