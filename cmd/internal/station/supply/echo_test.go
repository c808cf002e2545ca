package supply

import "testing"

func TestRespeltSecretIsConcealed(t *testing.T) {
	t.Parallel()
	const key, pem = "8f3a0c5e71d94b26a1c7e0f45b92d863", "-----BEGIN-----\nMHcCAQEEIBx7pq2Zk9\nAwEHoUQDQgAE4mm4\n"
	for _, c := range []struct{ secret, said, want string }{
		{key, "read 8F3A0C5E71D94B26A1C7E0F45B92D863.", "read (secret)."},
		{key, "read 8f:3a:0c:5e:71:d9:4b:26:a1:c7:e0:f4:5b:92:d8:63 twice", "read (secret) twice"},
		{key, "[0x8f, 0x3a, 0x0c, 0x5e, 0x71, 0xd9, 0x4b]", "[0x(secret)]"},
		{key, "key 8f3a0c5e71d94b… is wrong", "key (secret)… is wrong"},
		{key, "key jzoMXnHZSyahx+D0W5LYYw==", "key (secret)=="},
		{key, "chip C8E57767F392CB47E0FC88A6 draws 8 mA", "chip C8E57767F392CB47E0FC88A6 draws 8 mA"},
		{"8F-3A-0C-5E", "got 8f3a0c5e", "got (secret)"},
		{pem, "wrong line AwEHoUQDQgAE4mm4", "wrong line (secret)"},
		{"pin#01", "dump 70696e233031", "dump (secret)"},
		{"12-34", "1234 ohms", "1234 ohms"},
	} {
		values := Values{ByName: map[string]string{"key": c.secret}, secrets: []string{"key"}}
		if got := new(Supply).ConcealText(c.said, values); got != c.want {
			t.Errorf("%q became %q, want %q", c.said, got, c.want)
		}
	}
}
