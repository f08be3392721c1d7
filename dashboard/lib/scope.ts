import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { EnvironmentChoice } from "../../shared/dashboard.ts";
import { hrefOf, queryString, type SearchValues } from "./router.ts";

/** The chosen environment, and addresses within it. */
export interface Scope {
  environment: EnvironmentChoice;
  /** A link to one of its pages. */
  href: (segments: string[], search?: SearchValues) => string;
  /** The path of one of its data routes, or of a public API route called on its behalf. */
  route: (path: string, search?: SearchValues) => string;
}

export function scopeOf(environment: EnvironmentChoice): Scope {
  return {
    environment,
    href: (segments, search) => hrefOf([environment.id, ...segments], search),
    route: (path, search = {}) => `/environments/${environment.id}${path}${queryString(search)}`,
  };
}

export const ScopeContext = createContext<Scope | undefined>(undefined);

export function useScope(): Scope {
  const scope = useContext(ScopeContext);
  if (!scope) throw new Error("A page was rendered outside an environment");
  return scope;
}

/** A template tag that escapes each value as one path segment. */
export function path(literals: TemplateStringsArray, ...values: string[]): string {
  return String.raw(literals, ...values.map((value) => encodeURIComponent(value.toWellFormed())));
}

/** Whether the person signed in may only look. The server enforces it; pages use it to say so beforehand. */
export function useIsViewer(): boolean {
  return useContext(ScopeContext)?.environment.role === "viewer";
}
