export function find<T extends HTMLElement = HTMLElement>(
  selector: string,
  within: ParentNode = document,
): T {
  return within.querySelector<T>(selector)!;
}

export function fromTemplate(id: string): HTMLElement {
  return find<HTMLTemplateElement>(`template#${id}`).content.firstElementChild!.cloneNode(
    true,
  ) as HTMLElement;
}

/** Users' text only ever becomes text nodes. */
export function element(tag: string, ...children: (string | Node)[]): HTMLElement {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function tinted(target: HTMLElement, hue: number): HTMLElement {
  target.style.setProperty("--hue", `${hue}`);
  return target;
}

export function onSubmit(form: HTMLElement, handle: (text: string) => void): void {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const input = find<HTMLInputElement>("input", form);
    if (input.value.trim()) handle(input.value.trim());
    input.value = "";
  });
}

export function randomName(): string {
  return Math.random().toString(36).slice(2, 10);
}
