# Stands in for a label printer. The whole attempt is on standard input, as JSON.
if [ "$FWPKG_OUTCOME" = pass ]; then
  echo "$FWPKG_UNIT_SERIAL $FWPKG_ORDER" >> labels.txt
fi
