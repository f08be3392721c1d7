import { expect, test } from "vitest";
import { normalizeBaseURL } from "./base-url.ts";

const BASE = "https://tideway.test/prefix";
const TRIMMED = [
  "\n\t",
  " ",
  "\u00A0",
  "\u1680",
  "\u2003",
  "\u2006",
  "\u2007",
  "\u2008",
  "\u2009",
  "\u200A",
  "\u205F",
  "\u3000",
  "\uFEFF",
];
const INVISIBLE = ["\u2060", "\u200B", "\u200C", "\u200D", "\u180E"];
const HAS_WHITESPACE = "baseURL has a space or an invisible character in it";

test.each(TRIMMED)("trims %j around an address", (space) => {
  expect(normalizeBaseURL(`${space}${BASE}///${space}`)).toBe(BASE);
  expect(() => normalizeBaseURL(`${space}///${space}`)).toThrow("baseURL is blank: give Tideway's address");
});

test.each(INVISIBLE)("does not trim %j", (mark) => {
  expect(() => normalizeBaseURL(`${mark}${BASE}${mark}`)).toThrow(HAS_WHITESPACE);
  expect(() => normalizeBaseURL(`${mark}///${mark}`)).toThrow(HAS_WHITESPACE);
});

test.each([...TRIMMED, ...INVISIBLE, "\v", "\f", "\r", "\u202F", "\u2028", "\u2029"])(
  "refuses %j inside one",
  (space) => {
    expect(() => normalizeBaseURL(`${BASE}/a${space}b`)).toThrow(HAS_WHITESPACE);
  },
);

test.each(["HTTP://tideway.test", `${BASE}%20a%3Fb%23c`, "http://127.0.0.1:8787"])("keeps %s", (url) => {
  expect(normalizeBaseURL(url)).toBe(url);
});

test.each([
  ["/relative", "baseURL is not a full address, such as https://tideway.example.com"],
  ["wss://tideway.test", "baseURL has to start with http:// or https://"],
  [`${BASE}?`, "baseURL has a ? or # part, after which no path can be added"],
  [`\n${BASE}/#top\t`, "baseURL has a ? or # part, after which no path can be added"],
  ["https://user@tideway.test", "baseURL has a login in it: pass the token as accessToken"],
  ["ftp://user:pass@tideway.test/a b?x=1", HAS_WHITESPACE],
  ["ftp://user:pass@tideway.test?x=1", "baseURL has to start with http:// or https://"],
  ["https://user:pass@tideway.test?x=1", "baseURL has a ? or # part, after which no path can be added"],
])("names the first rule that %j breaks", (url, message) => {
  expect(() => normalizeBaseURL(url)).toThrow(message);
});
