instr(lower(a.text), :word) > 0
