import { Store } from "./store.ts";

type Preference = "theme" | "environment";

// Storage throws where the browser blocks it; the dashboard then merely forgets on reload.
export function recall(name: Preference): string | null {
  try {
    return localStorage.getItem(`tideway.${name}`);
  } catch {
    return null;
  }
}

export function remember(name: Preference, value: string): void {
  try {
    localStorage.setItem(`tideway.${name}`, value);
  } catch {
    // Storage is blocked, so the choice lasts only until a reload.
  }
}

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export const theme = new Store<"light" | "dark">("light");

function applyTheme(choice: string | null): void {
  const followsSystem = choice !== "light" && choice !== "dark";
  theme.set(followsSystem ? (systemIsDark.matches ? "dark" : "light") : choice);
  document.documentElement.dataset.theme = theme.value;
}

export function startTheme(): void {
  applyTheme(recall("theme"));
  systemIsDark.addEventListener("change", () => applyTheme(recall("theme")));
}

/** Switching back to the system's own theme follows the system again. */
export function toggleTheme(): void {
  const next = theme.value === "dark" ? "light" : "dark";
  remember("theme", (next === "dark") === systemIsDark.matches ? "system" : next);
  applyTheme(next);
}
