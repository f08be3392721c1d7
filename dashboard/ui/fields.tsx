import type { ComponentChildren, VNode } from "preact";
import { useId } from "preact/hooks";
import { messageOf } from "../../shared/failure.ts";
import { Icon } from "./icon.tsx";

interface FieldProps {
  label: string;
  value: string;
  onChange: (value: string) => void;
  note?: ComponentChildren;
  placeholder?: string;
}

interface TextFieldProps extends FieldProps {
  type?: "text" | "password" | "number";
  required?: boolean;
}

export function TextField({ label, value, onChange, note, type = "text", ...input }: TextFieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        {...input}
        {...(type === "password"
          ? { type, autocomplete: "current-password" }
          : type === "number"
            ? { type, min: 0 }
            : { type, autocomplete: "off" })}
        id={id}
        class="input"
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
      {note && <p class="field-note">{note}</p>}
    </div>
  );
}

/** Reads what was typed into a `JsonField`, or throws a message fit to show beside it. */
export function parseJsonField(label: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new Error(`${label} is not valid JSON. ${messageOf(cause)}`, { cause });
  }
}

export function JsonField({
  label,
  value,
  onChange,
  note,
  placeholder,
  rows = 6,
}: FieldProps & { rows?: number }): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <textarea
        id={id}
        class="input"
        rows={rows}
        spellcheck={false}
        placeholder={placeholder}
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
        onKeyDown={(event) => {
          if (event.key === "Enter" && (event.metaKey || event.ctrlKey))
            event.currentTarget.form?.requestSubmit();
        }}
      />
      {note && <p class="field-note">{note}</p>}
    </div>
  );
}

export function FormError({ message }: { message: string | undefined }): VNode | null {
  return message ? (
    <p class="field-error" role="alert">
      {message}
    </p>
  ) : null;
}

interface ChoiceProps<Value extends string> {
  label: string;
  value: Value;
  options: ReadonlyArray<readonly [value: Value, text: string]>;
  onChange: (value: Value) => void;
}

export function Select({ label, value, options, onChange }: ChoiceProps<string>): VNode {
  // A shared link may carry a value that the list does not offer.
  const all = options.some(([option]) => option === value) ? options : [...options, [value, value]];
  return (
    <span class="select">
      <select
        class="input"
        aria-label={label}
        value={value}
        onChange={(event) => onChange(event.currentTarget.value)}
      >
        {all.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
      <Icon name="down" size={14} />
    </span>
  );
}

export function Segments<Value extends string>({
  label,
  value,
  options,
  onChange,
}: ChoiceProps<Value>): VNode {
  return (
    <fieldset class="segments" aria-label={label}>
      {options.map(([option, text]) => (
        <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}
