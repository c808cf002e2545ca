# fish completion for fwpkg. With no answer from fwpkg, fish offers files.
function __fwpkg_candidates
    set -l typed (commandline -opc)
    set -e typed[1]
    set -l current (commandline -ct)
    set -l candidates (fwpkg __complete -- $typed "$current" 2>/dev/null)
    if set -q candidates[1]
        printf '%s\n' $candidates
    else
        __fish_complete_path "$current"
    end
end
complete -c fwpkg -f -a '(__fwpkg_candidates)'
