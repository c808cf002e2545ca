# Stands in for a certificate authority. It prints the values that the package still lacks.
printf '{"certificate": "-----BEGIN-----\\n%s for chip %s\\n-----END-----\\n"}\n' "$FWPKG_UNIT_SERIAL" "$FWPKG_CHIP_ID"
