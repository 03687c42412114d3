#!/bin/sh
# Run by `make install`: install.sh BUILD VERSION SONAME LIBRARY..., with each library's path inside
# BUILD. INSTALL_PREFIX is where the files will be used, and INSTALL_DESTDIR goes before it.
set -eu
umask 022

build=$1 version=$2 soname=$3
shift 3

case $INSTALL_PREFIX in
"~" | "~/"*) prefix=$HOME${INSTALL_PREFIX#"~"} ;;
/* | "") prefix=$INSTALL_PREFIX ;;
*) prefix=$PWD/$INSTALL_PREFIX ;;
esac
prefix=${prefix%/}
root=$INSTALL_DESTDIR$prefix

for file in bin/jungle "lib/$soname" "$@"; do
    if ! test -e "$build/$file"; then
        echo "error: $build/$file is missing, and there is no cargo to build it" >&2
        echo "  run make first, as a user who has Rust" >&2
        exit 1
    fi
done

if ! mkdir -p "$root/lib" || ! test -w "$root/lib"; then
    echo "error: cannot write to $root" >&2
    echo "  choose another place, such as make install PREFIX=\$HOME/.local" >&2
    exit 1
fi

# Removing the old file first leaves programs that have it mapped running.
for file in bin/jungle "lib/$soname" "$@"; do
    mkdir -p "$(dirname "$root/$file")"
    rm -f "$root/$file"
    cp -P "$build/$file" "$root/$file"
    test -L "$root/$file" || chmod a+rX "$root/$file"
done

mkdir -p "$root/include" "$root/lib/pkgconfig" "$root/lib/cmake/jungle_stm"
install -m 644 include/* "$root/include"

fill_in() {
    sed -e "s/@VERSION@/$version/g" -e "s/@SONAME@/$soname/g" "packaging/$1.in"
}

# pkg-config splits a value as a shell does.
escaped=$(printf '%s\n' "$prefix" | sed 's/[][:space:]\\"'\''#&;|<>()*?[]/\\&/g')
{
    printf 'prefix=%s\n' "$escaped"
    fill_in jungle_stm.pc
} >"$root/lib/pkgconfig/jungle_stm.pc"

for file in jungle_stm-config.cmake jungle_stm-config-version.cmake; do
    fill_in $file >"$root/lib/cmake/jungle_stm/$file"
done

printf 'Installed Jungle %s in %s\n' "$version" "$root"
if test -z "$INSTALL_DESTDIR"; then
    printf '  to build a program: export PKG_CONFIG_PATH=%s/lib/pkgconfig\n' "$escaped"
    printf '  to run it: link with -Wl,-rpath,%s/lib, or run ldconfig if that is a system folder\n' \
        "$escaped"
fi
