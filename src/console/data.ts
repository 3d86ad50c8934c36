import { keepPreviousData, QueryClient, type UseQueryResult, useQuery } from '@tanstack/react-query';
import { createContext, useContext, useEffect, useState } from 'react';
import { useParams, useSearchParams } from 'react-router';
import type { Api, Input, Output } from '../api/requests.js';
import { DAY_MS } from '../api/time.js';
import type { ApiAction } from '../policy/model/actions.js';
import { api } from './api.js';

export const queries = new QueryClient({ defaultOptions: { queries: { retry: false } } });

export function call<Name extends keyof Api>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  return (api[name] as (input: object) => Promise<Output<Name>>)(input);
}

/** Reads from the API. With `false` for its input it reads nothing. */
export function useApi<Name extends keyof Api>(
  name: Name,
  input: Input<Name> | false,
  { keep = false, everyMs }: { keep?: boolean; everyMs?: number } = {},
): UseQueryResult<Output<Name>> {
  return useQuery<unknown>({
    queryKey: [name, input],
    queryFn: () => input && call(name, input),
    enabled: input !== false,
    placeholderData: keep ? keepPreviousData : undefined,
    refetchInterval: everyMs,
  }) as UseQueryResult<Output<Name>>;
}

export const Me = createContext<Output<'whoami'> | undefined>(undefined);

export function useMe(): Output<'whoami'> {
  const me = useContext(Me);
  if (!me) throw new Error('nobody is signed in');
  return me;
}

/**
 * Decides what is shown. The server decides what is allowed. `where` is a type of resource, such as `identity:`, or `*`
 * for what a scope does not reach; without it, any resource will do.
 */
export function useCan(): (action: ApiAction, where?: string) => boolean {
  const { actions, scopedActions } = useMe();
  return (action, where) => {
    const types = scopedActions[action];
    return actions.includes(action) && (!types || (where ? types.includes(where) : types.length > 0));
  };
}

/** The value once it has stopped changing. */
export function useDebounced<T>(value: T): T {
  const [debounced, setDebounced] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setDebounced(value), 200);
    return () => clearTimeout(timer);
  }, [value]);
  return debounced;
}

/** A filter, which lives in the address so that it can be shared. */
export function useFilter(): <T extends string = string>(key: string) => T | undefined {
  const [params] = useSearchParams();
  return <T extends string>(key: string) => (params.get(key) || undefined) as T | undefined;
}

export const useName = (): string => useParams().name ?? '';

export const pathTo = (section: string, name: string): string => `/${section}/${encodeURIComponent(name)}`;

export const inDays = (days: number): string => new Date(Date.now() + days * DAY_MS).toISOString();
