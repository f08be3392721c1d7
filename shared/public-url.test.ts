import { expect, test } from "vitest";
import { urlRefusal } from "./public-url.ts";

// Nothing here is called: the check reads only the text.
const PRIVATE = `localhost LOCALHOST. app.localhost db db.internal printer.local 127.0.0.1 127.1 2130706433 0x7f.1
  0177.0.0.1 127.0.0.1. 0 10.1.2.3 172.16.0.1 172.31.255.255 192.168.1.1 169.254.1.1 100.64.0.1 198.19.0.1 224.0.0.1
  255.255.255.255 １２７.0.0.1 [::1] [::] [::ffff:10.0.0.1] [fd00::1] [fe80::1] [64:ff9b::a00:1] [2002:a00:1::] [2001::1]`;
const PUBLIC =
  "example.com localhost.example.com 10.example.com 172.32.0.1 100.128.0.1 203.0.113.9 [2001:db8::1]";

test.each(PRIVATE.split(/\s+/))("%s is refused, except in local development", (host) => {
  expect(urlRefusal(`http://${host}:8080/hook`, { allowPrivate: false })).toMatch(/private or loopback/);
  expect(urlRefusal(`http://${host}:8080/hook`, { allowPrivate: true })).toBeUndefined();
});

test.each(PUBLIC.split(" "))("%s is allowed", (host) => {
  expect(urlRefusal(`https://${host}/hook`, { allowPrivate: false })).toBeUndefined();
});

test.each(["", "example.com", "ftp://example.com", "file:///hook", "https://a:b@example.com"])(
  "%j is never allowed",
  (url) => expect(urlRefusal(url, { allowPrivate: true })).toMatch(/must/),
);
