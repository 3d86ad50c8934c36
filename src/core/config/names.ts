const words = (key: string) => key.split(/(?=[A-Z])/);

export const flagOf = (key: string): string => `--${words(key).join('-').toLowerCase()}`;
export const variableOf = (key: string): string => `CERTGATE_${words(key).join('_').toUpperCase()}`;
