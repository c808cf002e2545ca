#compdef fwpkg
# zsh completion for fwpkg. With no answer from fwpkg, zsh offers files.
_fwpkg() {
	local -a candidates
	candidates=(${(f)"$(fwpkg __complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#candidates )); then
		compadd -a candidates
	else
		_files
	fi
}
if [[ $funcstack[1] == _fwpkg ]]; then
	_fwpkg "$@"
else
	compdef _fwpkg fwpkg
fi
