select lower(p.parameter) as setting, p.value
from nls_session_parameters p
where p.parameter in ('NLS_LANGUAGE', 'NLS_TERRITORY', 'NLS_DATE_FORMAT', 'NLS_NUMERIC_CHARACTERS', 'NLS_SORT')
union all
select 'time_zone' as setting, sessiontimezone from dual
