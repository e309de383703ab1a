instr(a.text, '%') > 0 and regexp_like(a.text, '--+[[:space:]]*%')
