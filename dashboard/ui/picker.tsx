import type { ComponentChildren, VNode } from "preact";
import { useEffect, useId, useState } from "preact/hooks";
import { navigate } from "../lib/router.ts";
import { Dialog } from "./dialog.tsx";
import { Icon } from "./icon.tsx";

const MAX_SHOWN = 50;

export interface Destination {
  href: string;
  mark: ComponentChildren;
  text: string;
  detail: string;
}

export function matching(destinations: Destination[], typed: string): Destination[] {
  const words = typed.toLowerCase().split(/\s+/);
  return destinations.filter(({ text, detail }) =>
    words.every((word) => `${text} ${detail}`.toLowerCase().includes(word)),
  );
}

interface PickerProps {
  label: string;
  placeholder: string;
  find: (typed: string) => Destination[];
  onClose: () => void;
}

/** Type to narrow a list of places, then go to one. */
export function Picker({ label, placeholder, find, onClose }: PickerProps): VNode {
  const id = useId();
  const [typed, setTyped] = useState("");
  const [position, setPosition] = useState(0);
  const shown = find(typed.trim()).slice(0, MAX_SHOWN);
  useEffect(() => {
    document.getElementById(`${id}-${position}`)?.scrollIntoView({ block: "nearest" });
  }, [id, position]);

  const onKeyDown = (event: KeyboardEvent): void => {
    const chosen = shown[position];
    if (!chosen) return;
    if (event.key === "ArrowDown") setPosition((position + 1) % shown.length);
    else if (event.key === "ArrowUp") setPosition((position + shown.length - 1) % shown.length);
    else if (event.key === "Enter") {
      onClose();
      navigate(chosen.href);
    } else return;
    event.preventDefault();
  };

  return (
    <Dialog label={label} onClose={onClose}>
      <div class="picker-search">
        <Icon name="search" />
        <input
          type="text"
          role="combobox"
          aria-label={label}
          aria-expanded="true"
          aria-controls={id}
          aria-activedescendant={`${id}-${position}`}
          placeholder={placeholder}
          value={typed}
          onKeyDown={onKeyDown}
          onInput={(event) => {
            setTyped(event.currentTarget.value);
            setPosition(0);
          }}
        />
        <kbd>Esc</kbd>
      </div>
      <div id={id} class="picker-options" role="listbox" aria-label={label}>
        {shown.map(({ href, mark, text, detail }, index) => (
          <a
            key={href}
            id={`${id}-${index}`}
            class="picker-option"
            role="option"
            href={href}
            tabIndex={-1}
            aria-selected={index === position}
            onMouseMove={() => setPosition(index)}
            onClick={onClose}
          >
            {mark}
            <span class="truncate">{text}</span>
            <span class="faint truncate push">{detail}</span>
          </a>
        ))}
        {shown.length === 0 && <p class="panel-blank">Nothing matches.</p>}
      </div>
    </Dialog>
  );
}
