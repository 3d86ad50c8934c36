import { type ComponentProps, useEffect, useId, useState } from 'react';
import { useSearchParams } from 'react-router';
import { useApi, useCan, useDebounced } from '../data.js';

type Labelled<Tag extends 'input' | 'textarea' | 'select'> = ComponentProps<Tag> & { label: string };

export function Field({ label, ...input }: Labelled<'input'>) {
  return (
    <label>
      {label}
      <input autoComplete="off" spellCheck={false} {...input} />
    </label>
  );
}

export function TextArea({ label, ...input }: Labelled<'textarea'>) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      <textarea id={id} className="mono" rows={2} spellCheck={false} {...input} />
    </div>
  );
}

/** What is shown for an option, where its value would say too little. */
type OptionNames = Readonly<Record<string, string>> | undefined;

export function Select({
  label,
  options,
  names,
  ...input
}: Labelled<'select'> & { options: readonly string[]; names?: OptionNames }) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      <select id={id} {...input}>
        {options.map((option) => (
          <option key={option} value={option}>
            {names?.[option] ?? (option || 'any')}
          </option>
        ))}
      </select>
    </div>
  );
}

export function Checks({
  label,
  name,
  options,
  chosen,
}: {
  label: string;
  name: string;
  options: readonly string[];
  chosen: readonly string[];
}) {
  return (
    <fieldset className="checks">
      <legend>{label}</legend>
      {options.map((option) => (
        <label key={option}>
          <input type="checkbox" name={name} value={option} defaultChecked={chosen.includes(option)} />
          {option}
        </label>
      ))}
    </fieldset>
  );
}

export const SEARCHES = {
  identity: ['listIdentities', 'iam:ListIdentities'],
  group: ['listGroups', 'iam:ListGroups'],
  volume: ['listVolumes', 'storage:ListVolumes'],
  volumeGroup: ['listVolumeGroups', 'storage:ListVolumeGroups'],
  policy: ['listPolicies', 'iam:ListPolicies'],
} as const;

/** Suggests names as one types. */
export function NameField({ of, ...input }: Labelled<'input'> & { of: keyof typeof SEARCHES }) {
  const [typed, setTyped] = useState('');
  const [list, needs] = SEARCHES[of];
  const search = useDebounced(typed) || undefined;
  const found = useApi(list, useCan()(needs) && { search, limit: 10 }, { keep: true }).data;
  const id = useId();
  return (
    <>
      <Field required list={id} onChange={({ target }) => setTyped(target.value)} {...input} />
      <datalist id={id}>
        {found?.items.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </>
  );
}

export function useRoleNames(): string[] {
  const roles = useApi('listRoles', useCan()('iam:ListRoles') && { limit: 1000 }).data;
  return roles?.items.map(({ name }) => name) ?? [];
}

/** Sets one filter in the address. With `options` it is a choice. */
export function Filter({
  name,
  label,
  options,
  names,
  placeholder,
  type = 'search',
}: {
  name: string;
  label: string;
  options?: readonly string[];
  names?: OptionNames;
  placeholder?: string;
  type?: 'search' | 'date' | 'number';
}) {
  const [params, setParams] = useSearchParams();
  const inAddress = params.get(name) ?? '';
  const [typed, setTyped] = useState<string>();
  const debounced = useDebounced(typed);
  useEffect(() => {
    if (typed === undefined || (!options && debounced !== typed)) return;
    const next = new URLSearchParams(window.location.search);
    if (typed) next.set(name, typed);
    else next.delete(name);
    setParams(next, { replace: true });
    setTyped(undefined);
  }, [typed, debounced, name, options, setParams]);
  const input = {
    label,
    value: typed ?? inAddress,
    onChange: ({ target }: { target: { value: string } }) => setTyped(target.value),
  };
  return options ? (
    <Select {...input} options={['', ...options]} names={names} />
  ) : (
    <Field {...input} type={type} placeholder={placeholder} />
  );
}
