import { Store, useStore } from "./store.ts";

export const BASE_PATH = "/dashboard";

export type SearchValues = Record<string, string | undefined>;

const address = new Store(new URL(location.href));

export function navigate(href: string, { replace = false } = {}): void {
  const samePage = new URL(href, location.href).pathname === location.pathname;
  if (replace) history.replaceState(null, "", href);
  else history.pushState({ followedLink: true }, "", href);
  address.set(new URL(location.href));
  if (!samePage) scrollTo(0, 0);
}

/** Turns plain clicks on links inside the dashboard into navigation without a page load. */
export function startRouter(): void {
  addEventListener("popstate", () => address.set(new URL(location.href)));
  addEventListener("click", (event) => {
    const link = event.target instanceof Element ? event.target.closest("a") : null;
    const modified = event.metaKey || event.ctrlKey || event.shiftKey || event.altKey;
    if (!link || modified || event.defaultPrevented || link.hasAttribute("download")) return;
    if (!link.getAttribute("href")?.startsWith(BASE_PATH)) return;
    event.preventDefault();
    navigate(link.href, { replace: link.href === location.href });
  });
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // A mistyped escape names nothing, and the page says so.
    return segment;
  }
}

/** The decoded path after `/dashboard`. */
export function useSegments(): string[] {
  const { pathname } = useStore(address);
  return pathname.slice(BASE_PATH.length).split("/").filter(Boolean).map(decodeSegment);
}

export function queryString(values: SearchValues): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) if (value) search.set(name, value);
  return search.size === 0 ? "" : `?${search.toString()}`;
}

export function hrefOf(segments: string[], search: SearchValues = {}): string {
  return [BASE_PATH, ...segments.map(encodeURIComponent)].join("/") + queryString(search);
}

/** Page state kept in the address, so that a copied link shows the same view. */
export function useSearch(): [SearchValues, (changes: SearchValues) => void] {
  const { searchParams } = useStore(address);
  const change = (changes: SearchValues): void => {
    const current = Object.fromEntries(address.value.searchParams);
    navigate(location.pathname + queryString({ ...current, ...changes }));
  };
  return [Object.fromEntries(searchParams), change];
}
