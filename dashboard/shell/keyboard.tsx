import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { navigate } from "../lib/router.ts";
import { type Scope, useScope } from "../lib/scope.ts";
import { Dialog } from "../ui/dialog.tsx";
import { sectionsFor } from "./sections.ts";

export type Overlay = "environments" | "jump" | "shortcuts";

export const JUMP_KEYS = /Mac|iPhone|iPad/.test(navigator.userAgent) ? "⌘ K" : "Ctrl K";

/** How soon after G the page's key must follow. */
const SEQUENCE_MS = 1500;

function focusRow(step: 1 | -1): void {
  const links = [...document.querySelectorAll<HTMLElement>(".row-link")];
  const current = links.findIndex((link) => link === document.activeElement);
  links[Math.max(0, current + step)]?.focus();
}

export function useShortcuts(scope: Scope, open: (overlay: Overlay) => void): void {
  useLayoutEffect(() => {
    let goPressedAtMs = Number.NEGATIVE_INFINITY;
    const act = ({ key, timeStamp, ctrlKey, metaKey, altKey, target }: KeyboardEvent): boolean => {
      if (document.querySelector("dialog[open]")) return false;
      const isTyping = target instanceof Element && target.matches("input, textarea, select");
      const section =
        timeStamp - goPressedAtMs < SEQUENCE_MS &&
        sectionsFor(scope.environment).find((candidate) => candidate.key === key);
      goPressedAtMs = Number.NEGATIVE_INFINITY;
      if (key === "k" && (ctrlKey || metaKey)) open("jump");
      else if (isTyping || ctrlKey || metaKey || altKey) return false;
      else if (section) navigate(scope.href([section.name]));
      else if (key === "g") goPressedAtMs = timeStamp;
      else if (key === "j" || key === "k") focusRow(key === "j" ? 1 : -1);
      else if (key === "/") document.querySelector<HTMLElement>("search input")?.focus();
      else if (key === "e") open("environments");
      else if (key === "?") open("shortcuts");
      else return false;
      return true;
    };
    const listener = (event: KeyboardEvent): void => {
      if (act(event)) event.preventDefault();
    };
    addEventListener("keydown", listener);
    return () => removeEventListener("keydown", listener);
  }, [scope, open]);
}

export function ShortcutsDialog({ onClose }: { onClose: () => void }): VNode {
  const shortcuts = [
    ["Go to a page, task or id", JUMP_KEYS],
    ["Switch environment", "E"],
    ["Next and previous row", "J", "K"],
    ["Open the row", "Enter"],
    ["Filter the list", "/"],
    ...sectionsFor(useScope().environment).map(({ title, key }) => [title, "G", key.toUpperCase()]),
    ["Show this list", "?"],
  ];
  return (
    <Dialog label="Keyboard shortcuts" onClose={onClose}>
      <div class="dialog-body stack">
        <h2>Keyboard shortcuts</h2>
        <dl class="shortcuts">
          {shortcuts.flatMap(([action, ...keys]) => [
            <dt key={action} class="soft">
              {action}
            </dt>,
            <dd key={keys.join()}>
              {keys.map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dd>,
          ])}
        </dl>
      </div>
    </Dialog>
  );
}
