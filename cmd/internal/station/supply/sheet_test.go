package supply

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func readCells(t testing.TB, content string, settings Settings) (string, error) {
	product := fields{"device_key": 24, "mac": 20}
	s := &Supply{product: product, secrets: secretNames(nil, product.UnitNames(), settings.Secret)}
	table, err := s.readTable(csvFile(t, content)[0], settings)
	if err != nil {
		return "", err
	}
	var cells []string
	for _, row := range table.rows {
		for _, column := range table.columns {
			cells = append(cells, row.cells[column.index])
		}
	}
	return strings.Join(cells, " "), nil
}

func TestFilesAsSpreadsheetsSaveThem(t *testing.T) {
	t.Parallel()
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("mac\tdevice_key\r\n0011\tk1\r\n00AB\tk2\r\n")
	check(t, err)
	for name, content := range map[string]string{
		"plain":          "mac,device_key\n0011,k1\n00AB,k2",
		"mark and CRLF":  "\ufeffmac,device_key\r\n0011,k1\r\n00AB,k2\r\n\x1a",
		"CR":             "mac,device_key\r0011,k1\r00AB,k2\r",
		"Unicode text":   utf16,
		"semicolons":     "sep=;\nMAC;Note;Device Key\n0011;a, b;k1\n00AB;gr\xfcn;k2\n",
		"title and gaps": "Batch 7 \"final\",,\n,,\n,mac,device-key,\n,0011,k1,\n,,\n# second reel\n,00AB,k2\n,,\n",
		"quotes":         "\"mac\", \"device_key\"\n\"0011\" , \"k1\"\n00AB\u00a0,\u200bk2 ",
		"kept as text":   "mac,device_key\n=\"0011\",'k1\n\"=\"\"00AB\"\"\",k2",
		"pasted":         "```csv\nmac,device_key\n0011,k1\n00AB,k2\n```\n",
		"a total":        "mac,device_key\n0011,k1\n00AB,k2\nTotal:,2",
		"two files":      "mac,device_key\n0011,k1\n\ufeffmac,device_key\n00AB,k2",
	} {
		if got, err := readCells(t, content, Settings{}); got != "k1 0011 k2 00AB" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDamageIsRefusedByLine(t *testing.T) {
	t.Parallel()
	for content, want := range map[string]string{
		"mac\nA1\n1.23E+11":                      `:3: the mac "1.23E+11" was turned into scientific notation`,
		"mac;x\n1,23457E+11;":                    "scientific notation",
		"mac\n0011223344AB\n1122334455":          ":3: the mac \"1122334455\" is shorter",
		"mac\n8944501234567890000":               "rounded to 15 digits",
		"mac\n#REF!":                             "error message",
		"mac\n########":                          "error message",
		"mac\n\"1,234,567\"":                     "formatted as a number",
		"mac\n1234.0":                            "formatted as a number",
		"mac\n-\nA1":                             "stands for a missing value",
		"mac\nN/A":                               "stands for a missing value",
		"mac\n１００１":                              "full-width",
		"mac\n01-Feb":                            "into a date",
		"mac\nM\xfcller":                         "not UTF-8",
		"mac\n\"a\nb\"":                          "line break",
		"mac\n\"open\nnext":                      ":2: extraneous or missing",
		"mac,device_key\nA,k\nB":                 `:3: the device_key "" is empty`,
		"mac,device_key\nA,k,l":                  ":2: the row has 3 cells",
		"mac\n0200000000AA\n\n02:00:00:00:00:aa": `:4: the mac "02:00:00:00:00:aa" is on line 2 too`,
		"mac\nA\n" + strings.Repeat("x", 21):     ":3: mac is too long",
		"mac,MAC\nA,B":                           "two columns named mac",
		"mac\n":                                  "no rows",
		"A1,k1":                                  "no header",
		"":                                       "no header",
		"PK\x03\x04":                             "workbook",
		"mac\n" + strings.Repeat("1.2E+11\n", 25): "15 more bad rows",
	} {
		if _, err := readCells(t, content, Settings{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestValuesThatOnlyLookDamaged(t *testing.T) {
	t.Parallel()
	for _, values := range []string{"1234567E1234 0011223344AB", "9 10 11", "192.168.100.200", "1234567890123450 1234567890123461", "#12 #13", "0 1000"} {
		if got, err := readCells(t, "mac\n"+strings.ReplaceAll(values, " ", "\n"), Settings{}); got != values {
			t.Errorf("%s: got %q, %v", values, got, err)
		}
	}
}

func TestProblemsDoNotQuoteSecrets(t *testing.T) {
	t.Parallel()
	for _, content := range []string{"mac,device_key\nA,sesame\nB,sesame", "mac,device_key\nsesame\nsesame", "A,sesame", "mac,device_key\nA,sesame\"", "mac,device_key\nA,sesame\xff"} {
		_, err := readCells(t, content, Settings{Secret: []string{"device_key"}})
		if err == nil || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q: %v", content, err)
		}
	}
}

func FuzzSheet(f *testing.F) {
	f.Add("sep=;\nmac;device_key\n=\"01\";'k\n")
	f.Add("title\n\nmac,device_key\n\"a\" ,1.2E+3\n")
	f.Fuzz(func(t *testing.T, content string) {
		if cells, err := readCells(t, content, Settings{}); err == nil && (cells == "" || hasControl(cells)) {
			t.Errorf("accepted %q", cells)
		}
	})
}
