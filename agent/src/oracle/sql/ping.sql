select 'x' as answer from dual
