#!/bin/sh
# Answers one request as a container engine that has nothing would.
read -r _ path _
while read -r line && [ ${#line} -gt 1 ]; do :; done
case $path in
/version) body='{"ApiVersion": "1.44"}' ;;
*/volumes*) body='{"Volumes": []}' ;;
*) body='[]' ;;
esac
printf 'HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: %s\r\n\r\n%s' ${#body} "$body"
