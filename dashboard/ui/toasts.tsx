import type { VNode } from "preact";
import { Store, useStore } from "../lib/store.ts";
import { Icon } from "./icon.tsx";

const MAX_TOASTS = 3;

interface Toast {
  id: number;
  message: string;
  failed: boolean;
}

const toasts = new Store<Toast[]>([]);
let lastId = 0;

function show(message: string, failed: boolean): void {
  const id = ++lastId;
  toasts.set([...toasts.value, { id, message, failed }].slice(-MAX_TOASTS));
  setTimeout(() => toasts.set(toasts.value.filter((shown) => shown.id !== id)), failed ? 9000 : 4000);
}

export function toast(message: string): void {
  show(message, false);
}

export function toastError(message: string): void {
  show(message, true);
}

export function Toasts(): VNode {
  return (
    <div class="toasts" role="status">
      {useStore(toasts).map(({ id, message, failed }) => (
        <div key={id} class="toast" data-tone={failed ? "danger" : "success"}>
          <Icon name={failed ? "alert" : "succeeded"} />
          {message}
        </div>
      ))}
    </div>
  );
}
