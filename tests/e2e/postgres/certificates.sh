#!/bin/sh
# Makes certificates in the current folder, some of them as PostgreSQL's manual does.
set -eu
umask 077

request() { # NAME COMMON_NAME [OPTION]...
    name=$1 subject=$2
    shift 2
    openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout "$name.key" -subj "/CN=$subject" "$@"
}

self_signed() { # NAME COMMON_NAME
    request "$1" "$2" -x509 -days 30 -out "$1.crt"
}

v3() { # NAME COMMON_NAME ISSUER EXTENSION [DAYS]
    request "$1" "$2" -out "$1.csr"
    echo "$4" >"$1.ext"
    openssl x509 -req -in "$1.csr" -CA "$3.crt" -CAkey "$3.key" -CAcreateserial -extfile "$1.ext" -days "${5:-30}" -out "$1.crt"
}

# Since OpenSSL 3.2, version 1 has to be asked for.
v1() { # NAME COMMON_NAME ISSUER
    request "$1" "$2" -out "$1.csr"
    openssl req -in "$1.csr" -x509v1 -config /dev/null -CA "$3.crt" -CAkey "$3.key" -out "$1.crt" ||
        openssl x509 -req -in "$1.csr" -CA "$3.crt" -CAkey "$3.key" -CAcreateserial -out "$1.crt"
    openssl x509 -in "$1.crt" -text | grep -q 'Version: 1'
}

revocation_list() { # FILE ISSUER [REVOKED]...
    file=$1 issuer=$2
    shift 2
    printf '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=30\n' >ca.cnf
    : >index
    for revoked; do
        openssl ca -config ca.cnf -cert "$issuer.crt" -keyfile "$issuer.key" -revoke "$revoked.crt"
    done
    openssl ca -config ca.cnf -cert "$issuer.crt" -keyfile "$issuer.key" -gencrl -out "$file"
}

self_signed root root
self_signed stranger root
self_signed own db.test
v3 middle middle root basicConstraints=critical,CA:true
v3 modern ignored.test root 'subjectAltName=DNS:*.wild.test,DNS:db.test,IP:127.0.0.1'
v3 for_clients db.test root extendedKeyUsage=clientAuth
v1 old db.test root
v1 client certified root
v1 chained db.test middle
cat middle.crt >>chained.crt
v1 forged db.test modern
cat modern.crt >>forged.crt
revocation_list empty.crl root
revocation_list full.crl root modern old
revocation_list foreign.crl stranger
mkdir lists
cp full.crl lists/full.pem
openssl rehash lists
