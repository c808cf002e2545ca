# Stands in for a fixture that talks to the running program on $FWPKG_PORT. The third unit draws too much current.
milliamperes=12
if [ "$FWPKG_UNIT_SERIAL" = SN000003 ]; then milliamperes=95; fi
echo "{\"milliamperes\": $milliamperes}"
if [ "$milliamperes" -gt 20 ]; then
  echo "it draws $milliamperes mA" >&2
  exit 1
fi
